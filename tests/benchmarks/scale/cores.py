"""The UDF stages of each decision job on local Spark, on two cores against one. Linux only.

A stage's query first runs as the job needs it, which loads the kernels. It is then timed as it is, and as one task
with every process held to one core. Stages that are over in a few seconds show only Spark's latency, and are skipped.
"""

import json
import os
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from unittest.mock import patch

import psutil

import shelfwise_jobs
from shelfwise import assortment
from shelfwise.omnichannel import simulate_market
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.sessions import open_engine
from shelfwise_jobs.runtime.run import Run

RETAILERS = {
    "launch": lambda: find_job("launch").simulate(4, 0),
    "clearance": lambda: find_job("clearance").simulate(13, 0),
    "seasonal": lambda: find_job("seasonal").simulate(8, 0),
    "assortment": lambda: assortment.simulate_market(categories=8, stores=24),
    "omnichannel": lambda: simulate_market(products=160, zones=40, by_zone=True),
}
SHORTEST = 4.0  # seconds


def hold_to(cores):
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            for thread in process.threads():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(thread.id, cores)


def seconds(frame, cores):
    hold_to(cores)
    started = time.perf_counter()
    frame.write.format("noop").mode("overwrite").save()
    return time.perf_counter() - started


def measure(job, spark, cores):
    sample, stages, working = RETAILERS[job](), {}, []

    @contextmanager
    def progress(console, label, *_):
        working.append(f"{'optimize' if 'fit' in console.timings else 'fit'}: {label.split(',')[0]}")
        yield

    def keep(run, frame, keep=Run.keep):
        started = time.perf_counter()
        kept = keep(run, frame)
        if working and (stage := working.pop()) not in stages and time.perf_counter() - started > SHORTEST:
            two = seconds(frame, cores)
            if two > SHORTEST:
                one = seconds(frame.coalesce(1), cores[:1])
                hold_to(cores)
                stages[stage] = {"one": round(one, 1), "two": round(two, 1), "speedup": round(one / two, 2)}
        return kept

    with (
        tempfile.TemporaryDirectory() as warehouse,
        patch.object(Console, "progress", progress),
        patch.object(Run, "keep", keep),
    ):
        shelfwise_jobs.run(
            job,
            sample.tables,
            warehouse=warehouse,
            as_of=sample.as_of,
            spark=spark,
            config={"engine": {"cores": 2}},
        )
    print(json.dumps({job: stages}), flush=True)
    return list(stages.values())


if __name__ == "__main__":
    two_cores = sorted(os.sched_getaffinity(0))[:2]
    with open_engine(EngineSettings(kind="spark", cores=2)) as engine:
        found = [
            stage for job in sys.argv[1:] or RETAILERS for stage in measure(job, engine.spark, two_cores)
        ]
    speedup = sum(stage["one"] for stage in found) / sum(stage["two"] for stage in found)
    print(json.dumps({"speedup": round(speedup, 2), "least": min(stage["speedup"] for stage in found)}))
