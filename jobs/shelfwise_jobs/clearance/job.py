"""The clearance job, as the list of its parts."""

from shelfwise_jobs.clearance import fitting, planning, report, samples, tables
from shelfwise_jobs.clearance.settings import ClearanceSettings, vet
from shelfwise_jobs.runtime.job import Job

JOB = Job(
    name="clearance",
    summary="weekly markdown plans",
    inputs=tables.INPUTS,
    settings=ClearanceSettings,
    vet=vet,
    fit=fitting.FIT,
    optimize=planning.OPTIMIZE,
    scope_by=planning.KEYS,
    override_by=planning.KEYS,
    report=report.report,
    simulate=samples.simulate,
    backtest=fitting.backtest,
)
