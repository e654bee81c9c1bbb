"""The jobs. Each is imported only when asked for, which keeps the command line quick."""

from importlib import import_module
from typing import TYPE_CHECKING

from shelfwise.errors import InputError

if TYPE_CHECKING:
    from shelfwise_jobs.runtime.job import Job

JOBS = ("launch", "clearance", "seasonal", "assortment", "omnichannel", "impact")


def find_job(name: str) -> "Job":
    if name not in JOBS:
        raise InputError(f'There is no job "{name}". Choose from: {", ".join(JOBS)}.')
    job: Job = import_module(f"shelfwise_jobs.{name}.job").JOB
    return job
