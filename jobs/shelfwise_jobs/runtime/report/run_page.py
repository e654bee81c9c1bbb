"""A run's page: the job's own sections, between what the platform knows of every run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.files import write_text
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames, Job
from shelfwise_jobs.runtime.report import Block, Figure, Listing, Note, Report, Section, count, render
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import ANY_FAULT, FIT_STATUS, QUARANTINE, SET_ASIDE, VALIDATION

_ROWS = 1000


def write_report(
    run: Run[Any], job: Job, tables: Frames, counts: Mapping[str, Mapping[str, int]]
) -> tuple[str | None, list[Figure]]:
    """The page's path within the warehouse, and its headline figures."""
    assert run.warehouse is not None
    path = f"reports/{job.name}/{run.run_id}.html"
    facts = {
        "As of": str(run.as_of),
        "Run": run.run_id,
        "Engine": run.engine.name,
        "Only": str(run.scope),
        "Scenario": run.warehouse.scenario or "",
    }
    try:
        own = job.report(run, tables) if job.headline.name in tables else Report([], [])
        quality = quality_blocks(
            head(tables[VALIDATION.name].drop("result"), 10 * _ROWS), tables[SET_ASIDE.name]
        )
        if len(rejected := head(tables[QUARANTINE.name], _ROWS, "table_name", "row")):
            quality.append(Listing("Quarantined rows", rejected, "The quarantine table holds them all."))
        sections = [
            *([Section("Notes", note_blocks(run))] if run.notes else []),
            *own.sections,
            Section("What was decided", _partitions(tables, counts)),
            Section("Data quality", quality),
        ]
        page = render(
            job.name.capitalize(), {k: v for k, v in facts.items() if v}, Report(own.headline, sections)
        )
        write_text(run.spark, f"{run.warehouse.root}/{path}", page)
    except Exception as error:  # the decisions are out, so the run must not read as failed
        run.warn(
            f"The tables were published, but the report was not written ({type(error).__name__}: {error})."
        )
        return None, []
    return path, own.headline


def note_blocks(run: Run[Any]) -> list[Block]:
    """Warnings first."""
    notes = [text for text in run.notes if text not in run.warnings]
    return [*(Note(text, "warning") for text in run.warnings), *map(Note, notes)]


def quality_blocks(results: pd.DataFrame, set_aside: DataFrame | None) -> list[Block]:
    """Faults, values set aside and notes, each apart. `results` are rows of the validation table."""
    results = results.drop(columns="result", errors="ignore")
    results = results.sort_values(["bad_rows", "table_name"], ascending=[False, True], kind="stable")
    checks, aside, notes = (
        results[results["kind"] == kind].drop(columns="kind") for kind in ("fault", "set_aside", "note")
    )
    blocks: list[Block] = [
        Figure("Checks passed", f"{count(checks['success'].sum())} of {count(len(checks))}"),
        Figure("Rows with faults", count(checks.loc[checks["fault"] == ANY_FAULT, "bad_rows"].sum())),
        Figure("Values set aside", count(aside["bad_rows"].sum())),
    ]
    if set_aside is not None and len(
        found := head(set_aside.drop("row"), _ROWS, F.desc("kind"), "table_name", "reason")
    ):
        blocks.append(Listing("Screening", found, "The set_aside table holds them all."))
    if len(notes):
        noted = notes[["table_name", "column_name", "fault", "bad_rows"]].rename(
            columns={"fault": "what", "bad_rows": "rows"}
        )
        blocks.append(Listing("Noted, and harmless", noted))
    return [*blocks, Listing("Checks", checks)]


def _partitions(tables: Frames, counts: Mapping[str, Mapping[str, int]]) -> list[Block]:
    blocks: list[Block] = [
        Figure(f"{stage.capitalize()}: {status}", count(number))
        for stage, statuses in counts.items()
        for status, number in statuses.items()
    ]
    for title, name in (("Decisions", "status"), ("Models", FIT_STATUS)):
        if name in tables:
            note = f"Those that need attention come first; the {name} table holds them all."
            blocks.append(Listing(title, _worst_first(tables[name]), note, {"gap": "percent"}))
    return blocks


def _worst_first(status: DataFrame) -> pd.DataFrame:
    return head(status, _ROWS, F.col("status") == "solved", F.col("status") == "held", *status.columns)
