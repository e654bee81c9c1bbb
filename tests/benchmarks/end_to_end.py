"""Timing a job as a user runs it: the command, in a process of its own, from CSV files to the report."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from shelfwise_jobs.runtime.results import read_ledger


def time_command(arguments):
    """Wall-clock seconds, and the peak memory of the whole process tree and of the Python driver alone."""
    started = time.perf_counter()
    process = psutil.Popen([sys.executable, "-m", "shelfwise_jobs", *map(str, arguments)], stdout=sys.stderr)
    peak = driver = 0
    while process.poll() is None:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            driver = max(driver, process.memory_info().rss)
        except psutil.Error:
            continue
        time.sleep(0.3)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    seconds = time.perf_counter() - started
    return {"seconds": round(seconds, 1), "peak_mb": peak >> 20, "driver_mb": driver >> 20}


def time_job(job, tables, as_of, *options):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for table, rows in tables.items():
            rows.to_csv(folder / f"{table}.csv", index=False)
        run = ["run", job, "--input", folder, "--warehouse", folder / "warehouse", "--as-of", as_of]
        figures = time_command([*run, *options, *sys.argv[1:]])
        entry = read_ledger(folder / "warehouse").iloc[-1]
    rows = max(map(len, tables.values()))
    return {"rows": rows, "engine": entry["engine"], **figures, **json.loads(entry["timings"])}
