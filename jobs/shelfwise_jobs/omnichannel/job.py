"""The omnichannel job, as the list of its parts."""

from shelfwise_jobs.omnichannel import fitting, pricing, report, samples, tables
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings, vet
from shelfwise_jobs.runtime.job import Job

JOB = Job(
    name="omnichannel",
    summary="store and online prices, set together",
    inputs=tables.INPUTS,
    settings=OmnichannelSettings,
    vet=vet,
    fit=fitting.FIT,
    optimize=pricing.OPTIMIZE,
    scope_by=fitting.KEYS,
    override_by=fitting.KEYS,
    report=report.report,
    simulate=samples.simulate,
    backtest=fitting.backtest,
)
