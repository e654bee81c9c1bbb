"""Running jobs from Python."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals.reruns import RunReviews, is_reviewable
from shelfwise_jobs.runtime.config.loading import as_layers
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.files import write_text
from shelfwise_jobs.runtime.experiments.design import Design, design_experiment
from shelfwise_jobs.runtime.experiments.outcomes import Followed, follow_up
from shelfwise_jobs.runtime.guard import guard_input
from shelfwise_jobs.runtime.inputs.data_docs import documented
from shelfwise_jobs.runtime.inputs.intake import Intake, admit
from shelfwise_jobs.runtime.paths import location
from shelfwise_jobs.runtime.pipeline import RunResult, execute, score
from shelfwise_jobs.runtime.report import Note, Report, Section, render
from shelfwise_jobs.runtime.report.run_page import note_blocks, quality_blocks
from shelfwise_jobs.runtime.request import (
    Config,
    Inputs,
    Only,
    Request,
    as_date,
    make_request,
    scenario_name,
    start,
)
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse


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
    data_docs: str | Path | None = None,
) -> RunResult:
    """Run a job and publish its tables, as `shelfwise run` does.

    `input` is a folder, or maps table names to paths or to Spark or pandas frames. `config` is a YAML file, a
    mapping, or a list of either, the later winning. Bad input raises `shelfwise.errors.InputError`.
    The folder `data_docs` gets the checks as Great Expectations' Data Docs, pass or fail.
    """
    request = make_request(find_job(job), input, warehouse, as_of, config, only, scenario, engine)
    _check_stage(request, stage)
    reviews = RunReviews() if is_reviewable(request) and stage != "fit" else None
    intake = Intake()
    with (
        start(request, spark, Console(quiet)) as started,
        documented(started, intake, data_docs, publishes=True),
    ):
        return execute(started, request, stage or "all", reviews, intake)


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
    cluster_by: str | None = None,
    together: Sequence[Sequence[str]] = (),
    between_sets: bool = False,
    config: Config = None,
    spark: SparkSession | None = None,
) -> Design:
    """Assign the clusters of one date's decisions to treatment or control, at random.

    The date is by default the latest that is not in the future. Substitutes are drawn as one: those that share a
    value of the column `cluster_by`, and each list of names in `together`. With `between_sets`, each of clearance's
    countries treats one of two such lists, or neither. Of `config`, only `catalog` and `engine` count.
    """
    day = as_date(as_of) if as_of else None
    draw = (strata, treated_share, seed, cluster_by, together, between_sets)
    with open_warehouse(warehouse, as_layers(config), spark) as tables:
        return design_experiment(find_job(job), tables, day, scenario_name(scenario), *draw)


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
    """Set decisions from before `as_of` beside later sales, and publish `outcomes`, `gain_record` and `drift`."""
    request = make_request(find_job(job), input, warehouse, as_of, config, scenario=scenario, engine=engine)
    with start(request, spark, Console(quiet)) as started:
        return follow_up(started, request)


def validate(
    job: str,
    input: Inputs = None,
    *,
    as_of: date | str | None = None,
    warehouse: str | Path | None = None,
    config: Config = None,
    only: Only = None,
    stage: str | None = None,
    scenario: str | None = None,
    report: str | Path | None = None,
    data_docs: str | Path | None = None,
    engine: str | None = None,
    spark: SparkSession | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Check the inputs as a run with these arguments would, and return each check's result.

    Pass or fail, the file `report` gets them as a page, and the folder `data_docs` as Great Expectations' Data Docs.
    `warehouse` gives the input guard its ledger and a cluster its scratch folder. Nothing stays written there.
    """
    request = make_request(find_job(job), input, warehouse, as_of or date.max, config, only, scenario, engine)
    _check_stage(request, stage)
    intake = Intake()
    with (
        start(request, spark, Console(quiet)) as started,
        documented(started, intake, data_docs, publishes=False),
    ):
        refusal = None
        try:
            admit(started, request, intake, stage)
            guard_input(started, request.job, intake.good_rows)
        except InputError as error:
            refusal = error
        if report:
            write_text(started.spark, location(report), _input_page(started, intake, refusal))
        if refusal:
            raise refusal
        return intake.results


def _input_page(run: Run[Any], intake: Intake, refusal: InputError | None) -> str:
    faults = [Note(text, "warning") for text in str(refusal or "").splitlines()]
    found = quality_blocks(intake.results, intake.screened.set_aside if intake.screened else None)
    section = Section("Data quality", [*faults, *note_blocks(run), *found])
    return render(f"{run.job.capitalize()} input", {}, Report([], [section]))


def _check_stage(request: Request, stage: str | None) -> None:
    stages = ("all", "fit", "optimize") if request.job.fit else ("all", "optimize")
    if stage not in (None, *stages):
        raise InputError(
            f'The {request.job.name} job has no stage "{stage}". Choose from: {", ".join(stages)}.'
        )
