"""Every job end to end, at a usual size and at ten times that."""

import argparse
import json

from shelfwise_jobs.registry import JOBS
from tests.benchmarks.end_to_end import time_run
from tests.benchmarks.scale.retailers import retailer


def measure(job, form, engine):
    runs = []
    for times in (1, 10):
        with retailer(job, times, form) as (folder, as_of):
            runs.append(time_run(job, folder, as_of, "--engine", engine))
        print(json.dumps(runs[-1]), flush=True)
    usual, large = runs
    return {
        **{name: round(large[name] / usual[name], 2) for name in ("rows", "seconds", "driver_mb")},
        **{f"{stage}_share": round(large[stage] / large["seconds"], 3) for stage in ("read", "validate")},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=JOBS)
    parser.add_argument("--form", default="parquet", choices=["parquet", "csv"])
    parser.add_argument("--engine", default="spark", choices=["spark", "embedded"])
    options = parser.parse_args()
    print(json.dumps({job: measure(job, options.form, options.engine) for job in options.jobs}))
