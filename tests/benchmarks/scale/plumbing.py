"""What a run costs beyond its science, beside two floors: the library alone, and DuckDB.

Times are wall-clock medians of runs that take turns. `--before FOLDER` also times another checkout's code.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.variables import ONE_THREAD
from shelfwise_jobs.runtime.warehouse.results import read_ledger
from tests.benchmarks.scale.retailers import store

HERE = Path(__file__).parent
SCALES = {"omnichannel": 1, "clearance": 25}


def timed(*arguments, **variables):
    started = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    ended = subprocess.run(command, env=os.environ | variables, check=True, capture_output=True, text=True)
    return time.perf_counter() - started, ended.stdout


def floor(job, folder, as_of):
    if job == "omnichannel":
        return {"seconds": timed(HERE / "floors.py", "library", folder, as_of, **ONE_THREAD)[0]}
    return {"seconds": float(timed(HERE / "floors.py", "duckdb", folder)[1])}


def path_of(checkout):
    return os.pathsep.join(str(checkout / part) for part in ("libs", "jobs"))


def run(job, folder, as_of, engine, checkout):
    with tempfile.TemporaryDirectory() as work:
        counts, warehouse = Path(work, "counts"), Path(work, "warehouse")
        options = ["--input", folder, "--warehouse", warehouse, "--as-of", as_of, "--engine", engine]
        seconds, _ = timed(
            HERE / "counted.py",
            "run",
            job,
            *options,
            SHELFWISE_COUNTS=str(counts),
            PYTHONPATH=path_of(checkout),
        )
        stages = json.loads(read_ledger(warehouse)["timings"].iloc[-1])
        found = {"seconds": seconds, **{name: stages[name] for name in ("read", "validate", "screen")}}
        return found | json.loads(counts.read_text())


def measure(job, engines, checkouts, repeats):
    sample, rows = find_job(job).simulate(SCALES[job], 0), []
    with tempfile.TemporaryDirectory() as folder:
        store(job, sample.tables, sample.as_of, "csv", Path(folder))
        for checkout in checkouts.values() if job == "clearance" else ():  # compiles
            timed(
                "-m",
                "shelfwise_jobs",
                "demo",
                "--job",
                job,
                "--dir",
                Path(folder, "demo"),
                "--engine",
                "embedded",
                PYTHONPATH=path_of(checkout),
            )
        if job == "omnichannel" and "spark" in engines:  # Java builds its cache of classes
            run(job, folder, sample.as_of, "spark", checkouts[""])
            while any(
                "AOTCacheOutput" in " ".join(p.info["cmdline"] or ())
                for p in psutil.process_iter(["cmdline"])
            ):
                time.sleep(1)
        for turn in range(max(repeats.values())):
            rows.append({"case": "floor", **floor(job, folder, sample.as_of)})
            rows += [
                {"case": f"{engine} {name}".strip(), **run(job, folder, sample.as_of, engine, checkout)}
                for engine in engines
                for name, checkout in checkouts.items()
                if turn < repeats[engine]
            ]
    medians = pd.DataFrame(rows).groupby("case").median()
    compared = (
        medians["seconds"] if job == "omnichannel" else medians[["read", "validate", "prepare"]].sum(axis=1)
    )
    medians["times_the_floor"] = compared.drop("floor") / medians.loc["floor", "seconds"]
    if job == "clearance":
        medians["with_screening"] = (compared + medians["screen"]) / medians.loc["floor", "seconds"]
    return {case: row.dropna().round(2).to_dict() for case, row in medians.iterrows()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(SCALES))
    parser.add_argument("--engines", nargs="+", default=["embedded", "spark"])
    parser.add_argument("--before", type=Path)
    given = parser.parse_args()
    versions = {"": HERE.parents[2]} | ({"before": given.before} if given.before else {})
    for name in given.jobs:
        print(
            json.dumps({name: measure(name, given.engines, versions, {"embedded": 3, "spark": 1})}),
            flush=True,
        )
