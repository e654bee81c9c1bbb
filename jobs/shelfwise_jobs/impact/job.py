"""The impact job, as the list of its parts."""

from shelfwise_jobs.impact import input_checks, measuring, report, samples
from shelfwise_jobs.impact.settings import ImpactSettings
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.tables.system import OUTCOMES

JOB = Job(
    name="impact",
    summary="what the decisions earned in an experiment",
    inputs=(OUTCOMES,),
    settings=ImpactSettings,
    check_inputs=input_checks.check_inputs,
    fit=None,
    optimize=measuring.MEASURE,
    scope_by=measuring.KEYS,
    override_by=(),
    report=report.report,
    simulate=samples.simulate,
)
