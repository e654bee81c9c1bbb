"""Running jobs from Python."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals.reruns import RunReviews, is_reviewable
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.files import write_text
from shelfwise_jobs.runtime.experiments.design import Design, design_experiment
from shelfwise_jobs.runtime.experiments.outcomes import Followed, follow_up
from shelfwise_jobs.runtime.inputs.intake import Intake, admit
from shelfwise_jobs.runtime.paths import location
from shelfwise_jobs.runtime.pipeline import RunResult, execute, score
from shelfwise_jobs.runtime.report import Note, Report, Section, render
from shelfwise_jobs.runtime.report.run_page import note_blocks, quality_blocks
from shelfwise_jobs.runtime.request import Config, Inputs, Only, as_date, make_request, scenario_name, start


def run(
    job: str,
    input: Inputs = None,
    *,
    warehouse: str | Path,
    as_of: date | str,
    config: Config = None,
    only: Only = None,
    stage: str | None = None,
    scenario: str | None = None,
    engine: str | None = None,
    spark: SparkSession | None = None,
    quiet: bool = False,
) -> RunResult:
    """Run a job and publish its tables, as `shelfwise run` does.

    `input` is a folder, or maps table names to paths or to Spark or pandas frames. `config` is a YAML file, a
    mapping, or a list of either, the later winning. Bad input raises `shelfwise.errors.InputError`.
    """
    request = make_request(find_job(job), input, warehouse, as_of, config, only, scenario, engine)
    stages = ("all", "fit", "optimize") if request.job.fit else ("all", "optimize")
    if stage not in (None, *stages):
        raise InputError(f'The {job} job has no stage "{stage}". Choose from: {", ".join(stages)}.')
    reviews = RunReviews() if is_reviewable(request) and stage != "fit" else None
    with start(request, spark, Console(quiet)) as started:
        return execute(started, request, stage or "all", reviews)


def backtest(
    job: str,
    input: Inputs = None,
    *,
    as_of: date | str,
    warehouse: str | Path | None = None,
    config: Config = None,
    only: Only = None,
    engine: str | None = None,
    spark: SparkSession | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Accuracy on the last of the history, beside baselines: segment, method, metric and value."""
    request = make_request(find_job(job), input, warehouse, as_of, config, only, engine=engine)
    with start(request, spark, Console(quiet)) as started:
        return score(started, request)


def experiment(
    job: str,
    *,
    warehouse: str | Path,
    as_of: date | str | None = None,
    scenario: str | None = None,
    strata: Sequence[str] | None = None,
    treated_share: float = 0.5,
    seed: int = 0,
) -> Design:
    """Assign the clusters of one date's decisions (by default the latest) to treatment or control, at random."""
    day = as_date(as_of) if as_of else None
    return design_experiment(
        find_job(job), warehouse, day, scenario_name(scenario), strata, treated_share, seed
    )


def outcomes(
    job: str,
    input: Inputs = None,
    *,
    warehouse: str | Path,
    as_of: date | str,
    config: Config = None,
    scenario: str | None = None,
    engine: str | None = None,
    spark: SparkSession | None = None,
    quiet: bool = False,
) -> Followed:
    """Set decisions from before `as_of` beside the sales in `input`, and publish `outcomes` and `drift`."""
    request = make_request(find_job(job), input, warehouse, as_of, config, scenario=scenario, engine=engine)
    with start(request, spark, Console(quiet)) as started:
        return follow_up(started, request)


def validate(
    job: str,
    input: Inputs = None,
    *,
    as_of: date | str | None = None,
    config: Config = None,
    report: str | Path | None = None,
    engine: str | None = None,
    spark: SparkSession | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Check the inputs as a run would, and return each check's result. `report` gets them as a page, pass or fail."""
    request = make_request(find_job(job), input, None, as_of or date.max, config, engine=engine)
    with start(request, spark, Console(quiet)) as started:
        intake, refusal = Intake(), None
        try:
            admit(started, request, intake)
        except InputError as error:
            refusal = error
        if report:
            faults = [Note(text, "warning") for text in str(refusal or "").splitlines()]
            found = quality_blocks(intake.results, intake.screened.set_aside if intake.screened else None)
            section = Section("Data quality", [*faults, *note_blocks(started), *found])
            write_text(
                started.spark,
                location(report),
                render(f"{job.capitalize()} input", {}, Report([], [section])),
            )
        if refusal:
            raise refusal
        return intake.results
