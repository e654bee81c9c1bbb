"""The `shelfwise` command, which then writes its queries, Spark's commits and clearance's preparing to a file."""

import json
import os
import sys
import threading
import time
from collections import Counter

figures, _inside = Counter(), threading.local()


def watch(owner, name, counts, timed=False):
    original = getattr(owner, name)

    def watched(*arguments, **options):
        outermost = not timed and not getattr(_inside, "query", False)
        _inside.query, started = not timed, time.perf_counter()
        try:
            return original(*arguments, **options)
        finally:
            if outermost or timed:
                _inside.query = False
                figures.update(dict.fromkeys(counts, time.perf_counter() - started if timed else 1))

    setattr(owner, name, watched)


if __name__ == "__main__":
    from shelfwise_jobs.cli import main

    if "spark" in sys.argv:
        from pyspark.sql import DataFrameWriter
        from pyspark.sql.classic.dataframe import DataFrame

        for action in ("collect", "count", "isEmpty", "localCheckpoint", "take", "toArrow"):
            watch(DataFrame, action, ["queries"])
        watch(DataFrameWriter, "parquet", ["queries"])
        watch(DataFrameWriter, "save", ["queries", "commits"])
    if "clearance" in sys.argv:
        from shelfwise_jobs.clearance import prepare

        watch(prepare, "history", ["prepare"], timed=True)  # before the job's other modules import it
    try:
        main()
    finally:
        with open(os.environ["SHELFWISE_COUNTS"], "w") as file:
            json.dump(figures, file)
