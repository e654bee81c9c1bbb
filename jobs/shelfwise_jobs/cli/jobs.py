"""Commands that run a job on the user's data."""

import sys
from typing import Annotated

from typer import Exit, Option

import shelfwise_jobs
from shelfwise_jobs.cli import options as o
from shelfwise_jobs.cli.endings import summarised
from shelfwise_jobs.cli.printing import print_result, print_scores
from shelfwise_jobs.registry import JOBS
from shelfwise_jobs.runtime.variables import under_platform

DataDocs = Annotated[
    str | None, Option(metavar="DIR", help="Write the checks as Great Expectations' Data Docs, pass or fail.")
]


def run(
    job: o.Job,
    warehouse: o.Warehouse,
    as_of: o.AsOf,
    folder: o.Input = None,
    config: o.Config = None,
    assignments: o.Set = None,
    only: o.Only = None,
    stage: Annotated[str | None, Option(metavar="fit|optimize", help="By default, both.")] = None,
    scenario: o.Scenario = None,
    engine: o.Engine = None,
    summary: Annotated[
        str | None, Option(metavar="FILE", help="Write how it ended as JSON, however it ends.")
    ] = None,
    data_docs: DataDocs = None,
) -> None:
    """Run a job and publish its decisions."""
    if job in JOBS and engine != "spark" and not under_platform() and "shelfwise_jobs.api" not in sys.modules:
        from shelfwise_jobs.runtime.workers import start_early

        start_early(f"shelfwise_jobs.{job}.job")
    with summarised(summary, job, as_of) as record:
        result = shelfwise_jobs.run(
            job,
            folder,
            warehouse=warehouse,
            as_of=as_of,
            config=o.layers(config, assignments),
            only=o.selection(only),
            stage=stage,
            scenario=scenario,
            engine=engine,
            data_docs=data_docs,
        )
        record(result)
    print_result(result)
    raise Exit(result.exit_code)


def backtest(
    job: o.Job,
    as_of: o.AsOf,
    folder: o.Input = None,
    warehouse: Annotated[str | None, Option(metavar="DIR", help="Also keep the scores here.")] = None,
    config: o.Config = None,
    assignments: o.Set = None,
    only: o.Only = None,
    engine: o.Engine = None,
) -> None:
    """Score a job's forecasts on held-out time, beside simple baselines."""
    layers = o.layers(config, assignments)
    print_scores(
        shelfwise_jobs.backtest(
            job,
            folder,
            as_of=as_of,
            warehouse=warehouse,
            config=layers,
            only=o.selection(only),
            engine=engine,
        )
    )


def validate(
    job: o.Job,
    folder: o.Input = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="Check only what a run on this date reads.")
    ] = None,
    config: o.Config = None,
    assignments: o.Set = None,
    report: Annotated[str | None, Option(metavar="FILE", help="Write the results as an HTML page.")] = None,
    engine: o.Engine = None,
    data_docs: DataDocs = None,
    warehouse: Annotated[
        str | None,
        Option(metavar="DIR", help="For the input guard, and for scratch on a cluster. It is not changed."),
    ] = None,
    only: o.Only = None,
    stage: Annotated[
        str | None, Option(metavar="fit|optimize", help="With --warehouse, check only what that stage would.")
    ] = None,
) -> None:
    """Check a job's input tables against their contracts and your own suites."""
    from shelfwise_jobs.runtime.tables.system import ANY_FAULT

    results = shelfwise_jobs.validate(
        job,
        folder,
        as_of=as_of,
        warehouse=warehouse,
        config=o.layers(config, assignments),
        only=o.selection(only),
        stage=stage,
        report=report,
        data_docs=data_docs,
        engine=engine,
    )
    for table, checks in results.groupby("table_name", sort=False):
        faults, aside = (checks[checks["kind"] == kind] for kind in ("fault", "set_aside"))
        passed = int(faults["success"].sum())
        counts = {
            "failed with a warning": len(faults) - passed,
            "rows to quarantine": faults.loc[faults["fault"] == ANY_FAULT, "bad_rows"].sum(),
            "values set aside": aside["bad_rows"].sum(),
        }
        found = "".join(f", {number:,} {what}" for what, number in counts.items() if number)
        print(f"{table}: {checks['rows'].max():,} rows, {passed} checks passed{found}")
