"""`make bench`: runs a study of each job in a process of its own. Each ends with one line of JSON."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from shelfwise_jobs.registry import JOBS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("jobs", nargs="*", default=JOBS)
parser.add_argument("--study", default="speed")
arguments = parser.parse_args()
one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
folder = Path(__file__).parent
studies = [(job, folder / job / f"{arguments.study}.py") for job in arguments.jobs]
if not any(script.exists() for _, script in studies):
    known = sorted(str(path.relative_to(folder).with_suffix("")) for path in folder.glob("*/*.py"))
    sys.exit(f"No such study. There are: {', '.join(known)}.")
for job, script in studies:
    if script.exists():
        print(f"{job}: {arguments.study}", file=sys.stderr, flush=True)
        if subprocess.run(
            [sys.executable, "-m", f"tests.benchmarks.{job}.{arguments.study}"], env=one_thread
        ).returncode:
            sys.exit(1)
