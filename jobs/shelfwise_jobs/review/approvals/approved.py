"""The table `<job>/approved`.

Rows leave it before whatever outdates them is committed, and enter it after. So a crash can leave it short of
an approval, which a count reveals, but never holding one that has lapsed.
"""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
from deltalake import write_deltalake

from shelfwise_jobs.review.approvals.board import OVERRIDDEN, STATES, Board
from shelfwise_jobs.review.approvals.hashing import unit_ids
from shelfwise_jobs.review.approvals.units import Places
from shelfwise_jobs.runtime.paths import table_path
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.warehouse.delta_tables import commit, dates, open_delta

APPROVED_TABLE = Table(
    "approved",
    "The rows of approved and overridden units, with overrides applied: a job's decision columns, and these.",
    (
        Column("unit_id", "integer", "As in `reviews`."),
        Column("review", "text", "The unit's state.", one_of=("approved", "overridden")),
        Column("reviewer", "text", "Who decided."),
        Column("review_note", "text", "The reviewer's."),
        Column("reviewed_at", "timestamp", "In UTC."),
    ),
)
_FEW = 500  # units that one predicate names


def approved_rows(board: Board, places: Places | None = None) -> pa.Table:
    """Of these units, by default all, the rows that may be acted on."""
    units = board.units
    places = np.flatnonzero(board.live) if places is None else places[board.live[places]]
    rows = units.rows(places[board.states[places] != OVERRIDDEN])
    if lines := board.overriding(places):
        revalued = _typed(lines, rows.drop_columns("unit_id").schema)
        ids = pa.array(unit_ids(revalued, units.spec.keys))
        rows = pa.concat_tables([rows, revalued.append_column("unit_id", ids)])
    owners = units.places(rows["unit_id"].to_numpy())
    reviews = board.latest(owners, "reviewer", "note", "reviewed_at")
    added = [pa.array(STATES).take(board.states[owners]), *reviews.columns]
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


def withdraw(root: str, job: str, as_of: date, ids: list[int] | None = None) -> None:
    """Remove these units, or the whole date. `settle` restores any that should have stayed."""
    where = f"as_of = '{as_of}'"
    if ids and len(ids) <= _FEW:
        where += f" AND unit_id IN ({', '.join(map(str, ids))})"

    def delete() -> None:
        table = open_delta(root, job, APPROVED_TABLE.name)
        if table is not None and as_of in dates(table):
            table.delete(where)

    commit(delete)


def shortfall(root: str, board: Board) -> int:
    """How many approved rows the table lacks."""
    units = board.units
    table = open_delta(root, units.job.name, APPROVED_TABLE.name)
    held = 0 if table is None else table.to_pyarrow_dataset().count_rows(ds.field("as_of") == units.as_of)
    return board.approved_lines(np.flatnonzero(board.live)) - int(held)


def settle(root: str, board: Board, decided: Places | None = None) -> None:
    """Make the date's rows true: by adding the units just decided if only they are missing, else afresh."""
    units, missing = board.units, shortfall(root, board)
    if not missing:
        return
    path = table_path(root, units.job.name, APPROVED_TABLE.name)
    how: dict[str, Any] = {"mode": "append"}
    if decided is None or missing != board.approved_lines(decided):
        decided, how = None, {"mode": "overwrite", "predicate": f"as_of = '{units.as_of}'"}
    rows = approved_rows(board, decided)
    commit(lambda: write_deltalake(path, rows, partition_by=["as_of"], schema_mode="merge", **how))
