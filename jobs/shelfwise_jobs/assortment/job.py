"""The assortment job, as the list of its parts."""

from shelfwise_jobs.assortment import (
    allocating,
    digest,
    fitting,
    model_tables,
    outcomes,
    samples,
    screening,
    tables,
    what_if,
)
from shelfwise_jobs.assortment.settings import AssortmentSettings, check_inputs
from shelfwise_jobs.runtime.catalogue import with_catalogue
from shelfwise_jobs.runtime.experiments.arms import with_experiment
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.flags import FLAG
from shelfwise_jobs.runtime.job import Catalogue, Job, Stage

_JOB = Job(
    name="assortment",
    summary="what each store carries, and how much",
    inputs=tables.INPUTS,
    settings=AssortmentSettings,
    check_inputs=check_inputs,
    fit=Stage(fitting.KEYS, model_tables.MODELS, fitting.fit),
    optimize=Stage(allocating.KEYS, allocating.OUTPUTS, allocating.allocate),
    scope_by=allocating.KEYS,
    override_by=allocating.KEYS,
    report=digest.report,
    screening=screening.SCREENING,
    review=what_if.REVIEW,
    simulate=samples.simulate,
    backtest=fitting.backtest,
    examples={"complete-journey": samples.complete_journey},
)
_JOB = with_experiment(_JOB, ExperimentSpec(("store_id",), (), "revenue", outcomes.observe, outcomes.settle))
_JOB = with_catalogue(_JOB, Catalogue("products", ("product_id",), "store_id"))
JOB = _JOB.with_columns(FLAG)
