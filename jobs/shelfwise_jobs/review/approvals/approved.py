"""The table `<job>/approved`.

Rows are deleted before the verdict or run that outdates them is committed, and added after the verdict that
approves them is. So a crash can leave approved rows missing, which `shortfall` detects, but never leaves a row whose
approval has lapsed.
"""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from shelfwise_jobs.review.approvals.hashing import recommendation_ids
from shelfwise_jobs.review.approvals.recommendations import Places
from shelfwise_jobs.review.approvals.snapshot import OVERRIDDEN, STATES, Snapshot
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.warehouse.contents import APPROVED
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

APPROVED_TABLE = Table(
    APPROVED,
    "The rows of approved and overridden recommendations, with overrides applied: a job's decision columns, and these.",
    (
        Column("unit_id", "integer", "As in `reviews`."),
        Column("review", "text", "The recommendation's state.", one_of=("approved", "overridden")),
        Column("reviewer", "text", "Who decided."),
        Column("review_note", "text", "The reviewer's."),
        Column("reviewed_at", "timestamp", "In UTC."),
    ),
)
_FEW = 500  # recommendations that one predicate names


def approved_rows(snapshot: Snapshot, places: Places | None = None) -> pa.Table:
    """Of these recommendations, by default all, the rows that may be acted on."""
    recommendations = snapshot.recommendations
    places = np.flatnonzero(snapshot.live) if places is None else places[snapshot.live[places]]
    rows = recommendations.rows(places[snapshot.states[places] != OVERRIDDEN])
    if lines := snapshot.overriding(places):
        revalued = _typed(lines, rows.drop_columns("unit_id").schema)
        ids = pa.array(recommendation_ids(revalued, recommendations.spec.keys))
        rows = pa.concat_tables([rows, revalued.append_column("unit_id", ids)])
    owners = recommendations.places(rows["unit_id"].to_numpy())
    reviews = snapshot.latest(owners, "reviewer", "note", "reviewed_at")
    added = [pa.array(STATES).take(snapshot.states[owners]), *reviews.columns]
    for name, column in zip(APPROVED_TABLE.names[1:], added, strict=True):
        rows = rows.append_column(name, column)
    return rows.cast(pa.schema([field.with_nullable(True) for field in rows.schema]))


def stored_lines(lines: pd.DataFrame, published: pa.Schema) -> list[dict[str, Any]]:
    """Revalued rows in the published table's types. A value that the table cannot hold fails here."""
    columns = {f.name: pa.array(lines[f.name], from_pandas=True).cast(f.type) for f in published}
    rows: list[dict[str, Any]] = pa.table(columns).to_pylist()
    return rows


def _typed(lines: list[dict[str, Any]], schema: pa.Schema) -> pa.Table:
    columns = [pa.array([line.get(field.name) for line in lines]).cast(field.type) for field in schema]
    return pa.table(columns, schema=schema)


def withdraw(warehouse: WarehouseTables, job: str, as_of: date, ids: list[int] | None = None) -> None:
    """Remove these recommendations, or the whole date. `settle` restores any that should have stayed."""
    where = f"as_of = '{as_of}'"
    if ids and len(ids) <= _FEW:
        where += f" AND unit_id IN ({', '.join(map(str, ids))})"

    table = warehouse.changing(job, APPROVED_TABLE.name)
    if table is not None and as_of in table.dates():
        table.delete(where)


def shortfall(warehouse: WarehouseTables, snapshot: Snapshot) -> int:
    """How many approved rows the table lacks."""
    recommendations = snapshot.recommendations
    table = warehouse.table(recommendations.job.name, APPROVED_TABLE.name)
    held = 0 if table is None else table.count(recommendations.as_of)
    return snapshot.approved_lines(np.flatnonzero(snapshot.live)) - held


def settle(warehouse: WarehouseTables, snapshot: Snapshot, decided: Places | None = None) -> None:
    """Bring the date's rows up to date. If only those of `decided` are missing, append them; else rewrite all."""
    recommendations, missing = snapshot.recommendations, shortfall(warehouse, snapshot)
    if not missing:
        return
    replacing = None
    if decided is None or missing != snapshot.approved_lines(decided):
        decided, replacing = None, f"as_of = '{recommendations.as_of}'"
    warehouse.write(
        recommendations.job.name, APPROVED_TABLE.name, approved_rows(snapshot, decided), replacing
    )
