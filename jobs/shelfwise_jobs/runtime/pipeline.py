"""A run from end to end: read, validate, screen, fit, optimise, check, publish, report."""

import json
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any, Protocol

import pandas as pd

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.catalogue import describe_decisions
from shelfwise_jobs.runtime.config.scope import Scope
from shelfwise_jobs.runtime.engine.frames import to_engine
from shelfwise_jobs.runtime.experiments.arms import apply_arms
from shelfwise_jobs.runtime.flags import flag_decisions
from shelfwise_jobs.runtime.guard import guard_decisions, guard_input
from shelfwise_jobs.runtime.inputs.intake import Intake, admit
from shelfwise_jobs.runtime.inputs.quality import quality_tables
from shelfwise_jobs.runtime.job import Frames, Job
from shelfwise_jobs.runtime.partitions.runner import start_workers
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.report.run_page import write_report
from shelfwise_jobs.runtime.request import Request
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stage_runner import StageRunner
from shelfwise_jobs.runtime.tables.system import (
    BACKTEST,
    FIT_STATUS,
    SAVED_INPUTS,
)
from shelfwise_jobs.runtime.warehouse.contents import contracts
from shelfwise_jobs.runtime.warehouse.ledger import recorded
from shelfwise_jobs.runtime.warehouse.opening import leave_pointer
from shelfwise_jobs.runtime.warehouse.publishing import publish, save_inputs, stored_models


@dataclass(frozen=True)
class RunResult:
    """A run that published. One that did not raises instead."""

    job: str
    run_id: str
    as_of: date
    partitions: Mapping[str, Mapping[str, int]]  # by stage, then status
    figures: list[Figure]
    notes: list[str]
    timings: Mapping[str, float]
    table: str  # where the headline table is
    report: str | None
    warnings: list[str] = field(
        default_factory=list
    )  # those of the notes that call for a correction or a check

    @property
    def exit_code(self) -> int:
        """0, or 3 if some partitions failed or were infeasible."""
        return 3 if any({"failed", "infeasible"} & set(counts) for counts in self.partitions.values()) else 0


class Reviews(Protocol):
    """What a run does to merchants' reviews. The runtime cannot import them, so its caller passes them in."""

    def approvals_withdrawn(self, run: Run[Any]) -> AbstractContextManager[object]:
        """Empties the date's approved rows while the decisions switch, then restores those that still hold."""

    def update(self, run: Run[Any]) -> None:
        """Checks overrides against the new decisions, and approves automatically where that is configured."""


def execute(
    run: Run[Any], request: Request, stage: str, reviews: Reviews | None = None, intake: Intake | None = None
) -> RunResult:
    """`stage` is "all", "fit" or "optimize". `reviews` is None where the decisions cannot be reviewed.

    Pass an empty `intake` to see what the checks found, even if the run is stopped.
    """
    job, warehouse = request.job, run.warehouse
    assert warehouse is not None
    warehouse.require_writable(job.name, contracts(job))
    start_workers(run, job.optimize.compute.__module__)
    intake = admit(run, request, intake, stage, publishes=True)
    guard_input(run, job, intake.good_rows)
    models = stored_models(run, warehouse, job.fit) if job.fit and stage == "optimize" else {}

    with recorded(run, stage, intake.versions) as entry:
        stages = StageRunner(run)
        fitted: Frames = {}
        decided: Frames = {}
        if (fit := job.fit) and stage != "optimize":
            models = fitted = stages.compute("fit", fit, lambda: fit.compute(run, {}))
        if stage != "fit":
            decided = stages.compute("optimize", job.optimize, lambda: _decide(run, job, models))
            intake.gate.check_decisions(run, decided)
            guard_decisions(run, job, decided[job.headline.name])

        with run.console.stage("publish"), warehouse.locked():
            rerun = entry.is_rerun()
            leave_pointer(warehouse.tables, run.engine, trial=bool(warehouse.scenario))
            if fit and fitted:
                publish(run, warehouse, fitted, run.scope.on(fit.keys), rerun)
            if (saved := decided.pop(SAVED_INPUTS.name, None)) is not None:
                save_inputs(run, warehouse, saved)
            quality = quality_tables(run, intake, stages.checked)
            switch = reviews.approvals_withdrawn(run) if reviews else nullcontext()
            publish(run, warehouse, quality | decided, run.scope if decided else Scope(), rerun, switch)

        with run.console.stage("report"):
            report, figures = write_report(run, job, models | decided | quality, stages.counts)
        intake.keep_for_later(run)
        table = warehouse.address(job.name, job.headline.name if decided else FIT_STATUS)
        page = report and f"{warehouse.root}/{report}"
        result = RunResult(
            job.name,
            run.run_id,
            run.as_of,
            stages.counts,
            figures,
            run.notes,
            run.console.timings,
            table,
            page,
            run.warnings,
        )
        entry.close(
            "partial" if result.exit_code else "done",
            input_rows=json.dumps(intake.good_rows),
            partitions=json.dumps(stages.counts),
            figures=json.dumps([asdict(figure) for figure in figures]),
            report=report,
        )
    if reviews:
        reviews.update(run)
    return result


def _decide(run: Run[Any], job: Job, models: Frames) -> Frames:
    frames = job.optimize.compute(run, models)
    frames = apply_arms(run, job, frames)
    frames = describe_decisions(run, job, frames)
    return flag_decisions(run, job, frames)


def score(run: Run[Any], request: Request) -> pd.DataFrame:
    """The job's backtest, which is also published if there is a warehouse."""
    job: Job = request.job
    if job.backtest is None:
        raise InputError(f"The {job.name} job has no backtest.")
    intake = admit(run, request)
    with run.console.stage("backtest"):
        scores = job.backtest(run)[BACKTEST.names].reset_index(drop=True)
    if run.warehouse:
        with recorded(run, "backtest", intake.versions) as entry, run.warehouse.locked():
            publish(
                run, run.warehouse, {BACKTEST.name: to_engine(run.spark, scores, BACKTEST)}, Scope(), False
            )
            entry.close("done")
    return scores
