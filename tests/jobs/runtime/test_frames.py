import math

import numpy as np
import pyarrow as pa
import pytest

from shelfwise_jobs.runtime.engine.frames import exact_sum


def test_an_exact_sum_ignores_row_order_and_holds_a_weak_currencys_totals(spark):
    rng = np.random.default_rng(0)
    groups = {
        "cents": rng.integers(-5000, 10**6, 500) / 100,
        "rupiah": rng.integers(10**9, 10**12, 500) + 0.5,
        "returned": np.array([0.1, 0.2, -0.3]),
    }
    names = np.repeat(list(groups), [len(values) for values in groups.values()])
    rows = pa.table({"name": names, "value": np.concatenate(list(groups.values()))})

    def sums(rows):
        return dict(spark.createDataFrame(rows).groupBy("name").agg(exact_sum("value")).collect())

    found = sums(rows)
    assert found == sums(rows.take(rng.permutation(len(rows))))
    assert found["cents"] == round(math.fsum(groups["cents"]), 2) and found["returned"] == 0
    assert found["rupiah"] == pytest.approx(math.fsum(groups["rupiah"]), rel=1e-15)
