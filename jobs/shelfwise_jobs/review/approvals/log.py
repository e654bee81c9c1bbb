"""The append-only table of reviews."""

import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from shelfwise_jobs.review.approvals.recommendations import Places, Recommendations
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.tables.system import FORMAT_VERSION, refuse_newer
from shelfwise_jobs.runtime.warehouse.selection import matching, on, sorted_by, until
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable, TableLayout
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

ACTIONS = ("approve", "reject", "override", "propose")
_COMPACT_EVERY = 50  # commits, each of which leaves a small file

REVIEWS = Table(
    "reviews",
    "Beside the ledger, and append-only: one row for each verdict. A recommendation's latest row stands.",
    (
        Column("job", "text", "The job."),
        Column("as_of", "date", "The date decided for."),
        Column("unit", "text", "The decisions that hold only together: their key, as JSON."),
        Column("unit_id", "integer", "A hash of that key."),
        Column("fingerprint", "integer", "A hash of the decisions reviewed, and of today's."),
        Column("run_id", "text", "The run reviewed."),
        Column(
            "action",
            "text",
            "The verdict. A proposal, which may have changes, awaits another approver.",
            one_of=ACTIONS,
        ),
        Column("reviewer", "text", "Who gave it."),
        Column("automatic", "boolean", "An automatic approval, or an override checked again after a rerun."),
        Column("note", "text", "The reviewer's."),
        Column("changes", "text", "An override's values, as JSON.", blanks=True),
        Column(
            "lines", "text", "The recommendation's rows with the override, revalued, as JSON.", blanks=True
        ),
        Column("reviewed_at", "timestamp", "In UTC."),
        Column("sequence", "integer", "Orders reviews, whatever the clocks say."),
        Column("format_version", "integer", "The version of the stored format."),
    ),
)
_LAYOUT = TableLayout(("job", "as_of"), {"delta.appendOnly": "true"})
_ORDER = [("sequence", "ascending"), ("reviewed_at", "ascending")]


@dataclass(frozen=True)
class Verdict:
    action: str
    reviewer: str
    note: str = ""
    automatic: bool = False
    changes: str | None = None
    lines: str | None = None


def entries(recommendations: Recommendations, places: Places, verdict: Verdict) -> pa.Table:
    """One verdict on several recommendations, as rows that `append` will number."""
    own = {
        "unit": [json.dumps(key, ensure_ascii=False) for key in recommendations.keys(places)],
        "unit_id": recommendations.ids[places],
        "fingerprint": recommendations.fingerprints[places],
        "run_id": recommendations.checked_against(places)
        if verdict.action == "override"
        else recommendations.runs(places),
    }
    shared = vars(verdict) | {"job": recommendations.job.name, "as_of": recommendations.as_of, "sequence": 0}
    shared |= {"reviewed_at": datetime.now(UTC), "format_version": FORMAT_VERSION}
    schema = REVIEWS.arrow_schema()
    columns = [
        pa.array(own[field.name], field.type)
        if field.name in own
        else pa.repeat(pa.scalar(shared[field.name], field.type), len(places))
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def append(warehouse: WarehouseTables, rows: pa.Table) -> None:
    """In one commit."""
    table = warehouse.table(None, REVIEWS.name)
    # The first rows are in version 1, or in version 0 if Spark made the table.
    sequence = 1 if table is None else table.version + 2
    at = rows.schema.get_field_index("sequence")
    numbered = rows.set_column(at, "sequence", pa.repeat(sequence, len(rows)))
    warehouse.write(None, REVIEWS.name, numbered, layout=_LAYOUT)
    if sequence % _COMPACT_EVERY == 0 and (table := warehouse.changing(None, REVIEWS.name)) is not None:
        with suppress(Exception):  # the review is safe, and a later compaction will do as well
            table.compact()


def read(warehouse: WarehouseTables, table: StoredTable | None, job: str, as_of: date) -> pa.Table:
    """A date's reviews, oldest first."""
    if table is None:
        return REVIEWS.arrow_schema().empty_table()
    names = [name for name in REVIEWS.names if name not in ("job", "as_of", "unit")]
    rows = table.read(on(as_of) & matching({"job": [job]}), names)
    refuse_newer(pc.max(rows["format_version"]).as_py() or 0, str(warehouse))
    return rows.sort_by(_ORDER)


def turned_down(table: StoredTable | None, job: str, before: date) -> NDArray[np.int64]:
    """The recommendations whose last verdict by a person, for an earlier date, was not to take them as they were."""
    if table is None:
        return np.zeros(0, np.int64)
    where = until(before - timedelta(1)) & matching({"job": [job], "automatic": ["false"]})
    rows = table.read(where, ["unit_id", "action", "changes", "as_of", "sequence"])
    last = sorted_by(rows, ["as_of", "sequence"]).to_pandas().drop_duplicates("unit_id", keep="last")
    return np.asarray(last.loc[(last["action"] == "reject") | last["changes"].notna(), "unit_id"], np.int64)


def described(review: dict[str, Any]) -> dict[str, Any]:
    """A row, for a recommendation's history."""
    return {name: review[name] for name in ("action", "reviewer", "automatic", "note", "run_id")} | {
        "at": review["reviewed_at"].isoformat(timespec="seconds"),
        "changes": json.loads(review["changes"] or "[]"),
    }
