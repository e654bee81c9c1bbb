"""The assortment job, as the list of its parts."""

from shelfwise_jobs.assortment import allocating, desk, digest, fitting, outcomes, samples, tables
from shelfwise_jobs.assortment.settings import AssortmentSettings, check_inputs
from shelfwise_jobs.runtime.arms import on_trial
from shelfwise_jobs.runtime.job import Job, Stage
from shelfwise_jobs.runtime.trial import Trial

_JOB = Job(
    name="assortment",
    summary="what each store carries, and how much",
    inputs=tables.INPUTS,
    settings=AssortmentSettings,
    check_inputs=check_inputs,
    fit=Stage(fitting.KEYS, tables.MODELS, fitting.fit),
    optimize=Stage(allocating.KEYS, (tables.DEMAND, tables.ALLOCATION), allocating.allocate),
    scope_by=allocating.KEYS,
    override_by=allocating.KEYS,
    report=digest.report,
    desk=desk.DESK,
    simulate=samples.simulate,
    backtest=fitting.backtest,
    examples={"complete-journey": samples.complete_journey},
)
JOB = on_trial(_JOB, Trial(("store_id",), (), "revenue", outcomes.observe))
