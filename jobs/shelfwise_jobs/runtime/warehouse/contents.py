"""The tables that a job keeps in a warehouse. A catalog's schema may hold others with like names."""

from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.tables import system
from shelfwise_jobs.runtime.tables.contracts import Table

APPROVED = "approved"


def contracts(job: Job) -> dict[str, Table]:
    """By name. Those that point at others come first, so that an interrupted removal leaves nothing dangling."""
    models = [system.status_table(job.fit.keys, system.FIT_STATUS), *job.fit.tables] if job.fit else []
    tables = [
        job.headline,
        *models,
        *job.optimize.tables,
        system.status_table(job.optimize.keys),
        *(system.VALIDATION, system.QUARANTINE, system.SET_ASIDE, system.SAVED_INPUTS, system.BACKTEST),
        *(
            [system.OUTCOMES, system.GAIN_RECORD, system.drift_table(job.optimize.keys)]
            if job.experiment
            else []
        ),
    ]
    # The approved rows have the headline's columns, and the review's own.
    return ({APPROVED: job.headline} if job.review else {}) | {table.name: table for table in tables}
