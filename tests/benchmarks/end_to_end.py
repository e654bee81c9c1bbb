"""Timing a job as a user runs it: the command, in a process of its own, from input files to the report."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from shelfwise_jobs.runtime.warehouse.opening import open_warehouse
from shelfwise_jobs.runtime.warehouse.results import read_ledger


def resident(process):
    """Bytes of every Python process and of the JVM, whose short-lived forks would otherwise count it twice."""
    sizes = [
        ("python" in p.name(), p.memory_info().rss) for p in [process, *process.children(recursive=True)]
    ]
    java = max((size for python, size in sizes if not python), default=0)
    return java + sum(size for python, size in sizes if python)


def time_command(arguments):
    """Wall-clock seconds, and the peak memory of the whole process tree and of the Python driver alone."""
    started = time.perf_counter()
    process = psutil.Popen([sys.executable, "-m", "shelfwise_jobs", *map(str, arguments)], stdout=sys.stderr)
    peak = driver = 0
    while process.poll() is None:
        time.sleep(0.3)
        try:
            peak = max(peak, resident(process))
            driver = max(driver, process.memory_info().rss)
        except psutil.Error:
            continue
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    seconds = time.perf_counter() - started
    return {"seconds": round(seconds, 1), "peak_mb": peak >> 20, "driver_mb": driver >> 20}


def time_run(job, folder, as_of, *options):
    """The same for a run on the tables in `folder`, with the seconds of each stage and of the partitions' own work."""
    with tempfile.TemporaryDirectory() as warehouse:
        figures = time_command(
            ["run", job, "--input", folder, "--warehouse", warehouse, "--as-of", as_of, *options]
        )
        entry = read_ledger(warehouse).iloc[-1]
        statuses = {name: open_warehouse(warehouse).table(job, name) for name in ("fit_status", "status")}
        work = {
            f"{name}_seconds": round(rows.read()["seconds"].to_numpy().sum(), 1)
            for name, rows in statuses.items()
            if rows is not None
        }
    return {
        "job": job,
        "rows": max(json.loads(entry["input_rows"]).values()),
        "engine": entry["engine"],
        **figures,
        **json.loads(entry["timings"]),
        "partitions": json.loads(entry["partitions"]),
        **work,
    }


def time_job(job, tables, as_of, *options):
    with tempfile.TemporaryDirectory() as folder:
        for table, rows in tables.items():
            rows.to_csv(Path(folder, f"{table}.csv"), index=False)
        return time_run(job, folder, as_of, *options, *sys.argv[1:])
