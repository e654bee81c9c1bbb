"""The seasonal job, as the list of its parts."""

from shelfwise_jobs.runtime.catalogue import with_catalogue
from shelfwise_jobs.runtime.experiments.arms import with_experiment
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.flags import FLAG
from shelfwise_jobs.runtime.job import Catalogue, Job
from shelfwise_jobs.seasonal import fitting, outcomes, pricing, report, samples, screening, tables, what_if
from shelfwise_jobs.seasonal.settings import SeasonalSettings, check_inputs

_JOB = Job(
    name="seasonal",
    summary="in-season prices that learn from sales",
    inputs=tables.INPUTS,
    settings=SeasonalSettings,
    check_inputs=check_inputs,
    fit=fitting.FIT,
    optimize=pricing.OPTIMIZE,
    scope_by=(*tables.KEYS, "location_id"),
    override_by=(*tables.KEYS, "location_id"),
    report=report.report,
    screening=screening.SCREENING,
    review=what_if.REVIEW,
    simulate=samples.simulate,
    backtest=fitting.backtest,
)
_JOB = with_experiment(
    _JOB,
    ExperimentSpec(
        ("item_id",),
        (),
        "income",
        outcomes.observe,
        outcomes.settle,
        (
            "paths",
            "gains",
            "gain_draws",
            "sell_out_probability",
            "waiting_cost",
            "expected_margin",
            "prior_price",
            "prior_price_note",
            "share_off",
        ),
        pricing.gain_totals,
    ),
)
_JOB = with_catalogue(
    _JOB,
    Catalogue(
        "items",
        ("item_id", "location_id"),
        "location_id",
        ("expected_revenue", "expected_income", "current_income", "waiting_cost", "expected_margin"),
    ),
)
JOB = _JOB.with_columns(FLAG)
