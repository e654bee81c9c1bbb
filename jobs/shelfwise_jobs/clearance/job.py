"""The clearance job, as the list of its parts."""

from shelfwise_jobs.clearance import fitting, outcomes, planning, report, samples, screening, tables, what_if
from shelfwise_jobs.clearance.settings import ClearanceSettings, check_inputs
from shelfwise_jobs.runtime.catalogue import with_catalogue
from shelfwise_jobs.runtime.experiments.arms import with_experiment
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.flags import FLAG
from shelfwise_jobs.runtime.job import Catalogue, Job

_JOB = Job(
    name="clearance",
    summary="weekly markdown plans",
    inputs=tables.INPUTS,
    settings=ClearanceSettings,
    check_inputs=check_inputs,
    fit=fitting.FIT,
    optimize=planning.OPTIMIZE,
    scope_by=tables.KEYS,
    override_by=tables.KEYS,
    report=report.report,
    screening=screening.SCREENING,
    review=what_if.REVIEW,
    simulate=samples.simulate,
    backtest=fitting.backtest,
)
_JOB = with_experiment(
    _JOB,
    ExperimentSpec(
        fitting.KEYS,
        ("country",),
        "income",
        outcomes.observe,
        outcomes.settle,
        (
            "categories",
            "weeks",
            "stock",
            "waiting_cost",
            "expected_margin",
            "prior_price",
            "prior_price_note",
            "share_off",
            "gains",
            "gain_draws",
        ),
        totals=planning.gain_totals,
        between_sets=True,
    ),
)
_JOB = with_catalogue(
    _JOB,
    Catalogue(
        "articles",
        ("country", "article_id"),
        "country",
        (
            "expected_revenue",
            "expected_income",
            "current_income",
            "optimum_income",
            "waiting_cost",
            "expected_margin",
        ),
    ),
)
JOB = _JOB.with_columns(FLAG)
