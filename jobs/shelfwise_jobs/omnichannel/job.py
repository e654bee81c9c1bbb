"""The omnichannel job, as the list of its parts."""

from shelfwise_jobs.omnichannel import fitting, outcomes, pricing, report, samples, screening, tables, what_if
from shelfwise_jobs.omnichannel.groups import KEYS
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings, check_inputs
from shelfwise_jobs.runtime.catalogue import with_catalogue
from shelfwise_jobs.runtime.experiments.arms import with_experiment
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.flags import FLAG
from shelfwise_jobs.runtime.job import Catalogue, Job
from shelfwise_jobs.runtime.prior_prices import PRIOR_NOTE, PRIOR_PRICE

_JOB = Job(
    name="omnichannel",
    summary="store and online prices, set together",
    inputs=tables.INPUTS,
    settings=OmnichannelSettings,
    check_inputs=check_inputs,
    fit=fitting.FIT,
    optimize=pricing.OPTIMIZE,
    scope_by=KEYS,
    override_by=(*KEYS, "category"),
    report=report.report,
    screening=screening.SCREENING,
    review=what_if.REVIEW,
    simulate=samples.simulate,
    backtest=fitting.backtest,
)
_JOB = with_experiment(
    _JOB,
    ExperimentSpec(KEYS, (), "profit", outcomes.observe, outcomes.settle, substitutes="category"),
)
_JOB = with_catalogue(
    _JOB,
    Catalogue(
        "products",
        ("product_id",),
        "zone_id",
        ("expected_revenue", "expected_profit", "current_profit", "profit_given_up", "unit_cost"),
    ),
)
JOB = _JOB.with_columns(PRIOR_PRICE, PRIOR_NOTE, FLAG)
