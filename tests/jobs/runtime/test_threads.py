import threading

import pytest

from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.engine.threads import side_by_side


def test_calls_overlap_keep_their_order_and_all_end_before_an_error_is_raised(spark):
    engine, meeting, ended = Engine(spark, "spark", "", True, 2), threading.Barrier(2, timeout=60), []

    def count(rows):
        if rows < 2:
            meeting.wait()
        return spark.range(rows).count()

    assert side_by_side(engine, count, range(5)) == [0, 1, 2, 3, 4]
    with pytest.raises(ZeroDivisionError):
        side_by_side(engine, lambda rows: ended.append(spark.range(6 // rows).count()), range(4))
    assert sorted(ended) == [2, 3, 6]
