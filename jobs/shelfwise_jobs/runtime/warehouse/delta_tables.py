"""Opening, reading and writing Delta tables with `deltalake`, so with no engine."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
from deltalake import DeltaTable
from deltalake.exceptions import CommitFailedError

from shelfwise_jobs.runtime.paths import is_remote, table_path

_ATTEMPTS = 6


def open_delta(root: str, job: str | None, name: str, scenario: str | None = None) -> DeltaTable | None:
    path = table_path(root, job, name, scenario)
    there = (is_remote(path) or Path(path).is_dir()) and DeltaTable.is_deltatable(path)
    return DeltaTable(path) if there else None


def edition(table: DeltaTable | None) -> tuple[str, int] | None:
    """Changes whenever the table does, even if it is deleted and made again."""
    return None if table is None else (str(table.metadata().id), table.version())


def dates(table: DeltaTable | None) -> set[date]:
    return set() if table is None else {date.fromisoformat(part["as_of"]) for part in table.partitions()}


def default_date(days: Collection[date]) -> date:
    """The latest that is not in the future, or the latest if all are. So a mistyped year is not the default."""
    return max((day for day in days if day <= date.today()), default=max(days))


def on_date(
    table: DeltaTable, as_of: date, columns: list[str] | None = None, where: ds.Expression | None = None
) -> pa.Table:
    wanted = ds.field("as_of") == as_of
    return table.to_pyarrow_dataset().to_table(columns, wanted if where is None else wanted & where)


def matching(values: Mapping[str, Collection[str]]) -> ds.Expression:
    """The rows whose value in each of these columns, written as text, is among those given.

    Filter on text only through this. Files that `deltalake` has rewritten hold it as string views, and without
    the cast PyArrow fails on comparing their statistics.
    """
    wanted = ds.scalar(True)
    for column, texts in values.items():
        wanted &= ds.field(column).cast("string").isin(pa.array(texts, pa.string()))
    return wanted


def sorted_by(rows: pa.Table, columns: Iterable[str]) -> pa.Table:
    return rows.sort_by([(name, "ascending") for name in columns])


def commit(write: Callable[[], object]) -> None:
    """Delta refuses a commit that raced another. Nothing was written, so it is safe to repeat."""
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            write()
            return
        except CommitFailedError:
            if attempt == _ATTEMPTS:
                raise
            time.sleep(0.1 * attempt)
