"""The launch job, as the list of its parts."""

from shelfwise_jobs.launch import fitting, outcomes, pricing, report, samples, screening, tables, what_if
from shelfwise_jobs.launch.settings import LaunchSettings, check_inputs
from shelfwise_jobs.runtime.catalogue import with_catalogue
from shelfwise_jobs.runtime.experiments.arms import with_experiment
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.flags import FLAG
from shelfwise_jobs.runtime.job import Catalogue, Job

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
    screening=screening.SCREENING,
    review=what_if.REVIEW,
    simulate=samples.simulate,
    backtest=fitting.backtest,
)
_JOB = with_experiment(
    _JOB,
    ExperimentSpec(
        pricing.KEYS,
        ("department",),
        "revenue",
        outcomes.observe,
        outcomes.settle,
        treated_only=("gains", "gain_draws"),
        totals=tables.PROMISE.of_the_date,
    ),
)
_JOB = with_catalogue(_JOB, Catalogue("styles", ("style_id",), None, ("expected_revenue", "current_revenue")))
JOB = _JOB.with_columns(tables.STARTS_ON, FLAG)
