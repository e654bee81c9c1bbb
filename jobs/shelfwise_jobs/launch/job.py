"""The launch job, as the list of its parts."""

from shelfwise_jobs.launch import desk, fitting, outcomes, pricing, report, samples, tables
from shelfwise_jobs.launch.settings import LaunchSettings, check_inputs
from shelfwise_jobs.runtime.arms import on_trial
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.trial import Trial

_JOB = Job(
    name="launch",
    summary="first prices for styles never sold before",
    inputs=tables.INPUTS,
    settings=LaunchSettings,
    check_inputs=check_inputs,
    fit=fitting.FIT,
    optimize=pricing.OPTIMIZE,
    scope_by=pricing.KEYS,
    override_by=pricing.KEYS,
    report=report.report,
    desk=desk.DESK,
    simulate=samples.simulate,
    backtest=fitting.backtest,
)
JOB = on_trial(_JOB, Trial(pricing.KEYS, ("department",), "revenue", outcomes.observe))
