"""Choosing rows of a stored table, whichever program reads it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import date

import pyarrow as pa
import pyarrow.dataset as ds

from shelfwise_jobs.runtime.config.scope import among

_LISTED = 1000  # values that one SQL predicate names


@dataclass(frozen=True, eq=False)
class Where:
    """A condition on `columns`. `exact` is always applied; the SQL only spares a reader rows that cannot match."""

    exact: ds.Expression
    columns: frozenset[str] = frozenset()
    dated: tuple[str, ...] = ()  # SQL for any reader
    named: tuple[str, ...] = ()  # SQL for an engine

    def __and__(self, other: "Where") -> "Where":
        columns = self.columns | other.columns
        return Where(self.exact & other.exact, columns, self.dated + other.dated, self.named + other.named)

    def __invert__(self) -> "Where":
        return Where(~self.exact, self.columns)


EVERY_ROW = Where(ds.scalar(True))


def on(day: date) -> Where:
    return Where(ds.field("as_of") == day, frozenset({"as_of"}), (f"as_of = '{day}'",))


def until(day: date) -> Where:
    return Where(ds.field("as_of") <= day, frozenset({"as_of"}), (f"as_of <= '{day}'",))


def matching(values: Mapping[str, Collection[str]]) -> Where:
    """The rows whose value in each of these columns, written as text, is among those given.

    Filter on text only through this. Files that `deltalake` has rewritten hold it as string views, and without
    the cast PyArrow fails on comparing their statistics.
    """
    wanted = EVERY_ROW
    for column, given in values.items():
        texts = pa.array(given, pa.string())
        few = texts.to_pylist() if 0 < len(texts) <= _LISTED else []
        named = (among(f"CAST(`{column}` AS STRING)", few),) if few else ()
        wanted &= Where(ds.field(column).cast("string").isin(texts), frozenset({column}), named=named)
    return wanted


def default_date(days: Collection[date]) -> date:
    """The latest that is not in the future, or the latest if all are. So a mistyped year is not the default."""
    return max((day for day in days if day <= date.today()), default=max(days))


def sorted_by(rows: pa.Table, columns: Iterable[str]) -> pa.Table:
    return rows.sort_by([(name, "ascending") for name in columns])
