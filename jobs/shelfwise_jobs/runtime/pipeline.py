"""A run from end to end: read, validate, fit, optimise, check, publish, report."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from functools import reduce
from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from shelfwise.errors import InputError, RuleBroken, ShelfwiseError
from shelfwise_jobs.runtime.config.scope import Scope
from shelfwise_jobs.runtime.engine.frames import conform, empty, to_engine
from shelfwise_jobs.runtime.guard import guard_decisions, guard_input
from shelfwise_jobs.runtime.inputs.intake import admit
from shelfwise_jobs.runtime.inputs.validation import CheckedTable, validate
from shelfwise_jobs.runtime.job import Frames, Job, Stage
from shelfwise_jobs.runtime.partitions.saved_inputs import SAVED_INPUTS
from shelfwise_jobs.runtime.report import Figure
from shelfwise_jobs.runtime.report.run_page import write_report
from shelfwise_jobs.runtime.request import Request
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import (
    BACKTEST,
    FIT_STATUS,
    QUARANTINE,
    STATUSES,
    VALIDATION,
    status_table,
)
from shelfwise_jobs.runtime.warehouse.ledger import recorded
from shelfwise_jobs.runtime.warehouse.publishing import publish, stamped, stored_models

_PROBLEMS_SHOWN = 5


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

    @property
    def exit_code(self) -> int:
        """0, or 3 if some partitions failed or were infeasible."""
        return 3 if any({"failed", "infeasible"} & set(counts) for counts in self.partitions.values()) else 0


def execute(run: Run[Any], request: Request, stage: str) -> RunResult:
    """`stage` is "all", "fit" or "optimize"."""
    job, warehouse = request.job, run.warehouse
    assert warehouse is not None
    intake = admit(run, request)
    rows = {checked.table.name: checked.rows - checked.bad_rows for checked in intake.tables}
    guard_input(run, job, rows)
    models = stored_models(run, warehouse, job.fit) if job.fit and stage == "optimize" else {}
    with recorded(run, stage, intake.versions) as entry:
        validated = list(intake.tables)
        counts: dict[str, dict[str, int]] = {}
        fitted: Frames = {}
        decided: Frames = {}
        if job.fit and stage != "optimize":
            models = fitted = _compute(run, "fit", job.fit, {}, validated, counts)
        if stage != "fit":
            decided = _compute(run, "optimize", job.optimize, models, validated, counts)
            guard_decisions(run, job, decided[job.headline.name])
        with run.console.stage("publish"), warehouse.locked():
            rerun = entry.has_company()
            if job.fit and fitted:
                publish(run, warehouse, fitted, run.scope.on(job.fit.keys), rerun)
            quality = _quality(run, validated)
            if (saved := decided.pop(SAVED_INPUTS.name, None)) is not None and not warehouse.scenario:
                # Tasks that share an input each keep it.
                distinct = saved.groupBy("input", "part").agg(F.first("data").alias("data"))
                warehouse.append(job.name, SAVED_INPUTS.name, stamped(run, distinct))
            publish(run, warehouse, quality | decided, run.scope if decided else Scope(), rerun)
        with run.console.stage("report"):
            report, figures = write_report(run, job, models | decided | quality, counts)
        table = warehouse.address(job.name, job.headline.name if decided else FIT_STATUS)
        page = report and f"{warehouse.root}/{report}"
        result = RunResult(
            job.name, run.run_id, run.as_of, counts, figures, run.notes, run.console.timings, table, page
        )
        entry.close(
            "partial" if result.exit_code else "done",
            input_rows=json.dumps(rows),
            partitions=json.dumps(counts),
            figures=json.dumps([asdict(figure) for figure in figures]),
            report=report,
        )
    return result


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


def _compute(
    run: Run[Any],
    name: str,
    stage: Stage,
    before: Frames,
    validated: list[CheckedTable],
    counts: dict[str, dict[str, int]],
) -> Frames:
    """A stage's tables, checked against their contracts and in the order in which to commit them."""
    with run.console.stage(name) as remarks:
        computed = stage.compute(run, before)
        status = status_table(stage.keys, FIT_STATUS if name == "fit" else "status")
        computed[status.name] = computed.pop("status")
        tables = [*stage.tables, status] if name == "fit" else [status, *stage.tables]
        frames = {table.name: conform(computed[table.name], table) for table in tables}
        found = Counter({row[0]: row[1] for row in frames[status.name].groupBy("status").count().collect()})
        counts[name] = {state: found[state] for state in STATUSES if found[state]}
        remarks += [f"{count:,} {state}" for state, count in counts[name].items()] or ["nothing to do"]
    if found["failed"] or found["infeasible"]:
        bad = frames[status.name].where("status IN ('failed', 'infeasible')").orderBy(*stage.keys)
        for row in bad.limit(_PROBLEMS_SHOWN).collect():
            run.note(f"{', '.join(row[key] for key in stage.keys)}: {row['status']}. {row['reason']}")
    if found["failed"] and found["failed"] == found.total():
        raise ShelfwiseError(
            f"Every partition failed in the {name} stage, so nothing was published. {run.notes[-1]}"
        )
    with run.console.stage("check"):
        for table in tables:
            validated.append(checked := validate(frames[table.name], table, run.inputs))
            if not checked.passed:
                faults = checked.complaints(f"output {table.name}")
                raise RuleBroken("\n".join([*faults, "Nothing was published. This is a fault in Shelfwise."]))
    return frames | {name: computed[name] for name in computed.keys() & {SAVED_INPUTS.name}}


def _quality(run: Run[Any], validated: list[CheckedTable]) -> Frames:
    results = pd.concat([checked.results for checked in validated], ignore_index=True)
    rejected = [checked.quarantined() for checked in validated if checked.bad_rows]
    return {
        VALIDATION.name: to_engine(run.spark, results, VALIDATION),
        QUARANTINE.name: reduce(lambda a, b: a.unionByName(b), rejected, empty(run.spark, QUARANTINE)),
    }
