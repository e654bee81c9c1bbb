"""Screening's share of a large run, from Parquet files to the report."""

import argparse
import json

from tests.benchmarks.end_to_end import time_run
from tests.benchmarks.scale.retailers import retailer


def measure(job, times, engine):
    with retailer(job, times) as (folder, as_of):
        run = time_run(job, folder, as_of, "--engine", engine)
    print(json.dumps(run), flush=True)
    return {name: run[name] for name in ("rows", "seconds", "screen")} | {
        "share": round(run["screen"] / run["seconds"], 3)
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=["clearance", "assortment"])
    parser.add_argument("--times", type=int, default=1, help="a multiple of the usual size")
    parser.add_argument("--engine", default="embedded", choices=["embedded", "spark"])
    options = parser.parse_args()
    print(json.dumps({job: measure(job, options.times, options.engine) for job in options.jobs}))
