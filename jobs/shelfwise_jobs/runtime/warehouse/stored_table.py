"""One version of a stored table, as the commands and the review app see it: in Arrow, wherever it is kept."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import pyarrow as pa
import pyarrow.dataset as ds

from shelfwise_jobs.runtime.warehouse.selection import EVERY_ROW, Where

_ATTEMPTS = 6


@dataclass(frozen=True)
class TableLayout:
    """How a table is made, if a write finds none."""

    partitions: tuple[str, ...] = ("as_of",)
    properties: Mapping[str, str] = field(default_factory=dict)


BY_DATE = TableLayout()


class StoredTable(ABC):
    """Reads see the version that was opened. Changes apply to the latest, and the caller holds the lock."""

    schema: pa.Schema
    version: int

    @property
    @abstractmethod
    def edition(self) -> object:
        """Changes whenever the table does, even if it is deleted and made again."""

    @abstractmethod
    def dates(self) -> set[date]: ...

    @abstractmethod
    def dataset(self, where: Where = EVERY_ROW, columns: Sequence[str] | None = None) -> ds.Dataset:
        """At least these rows and columns. It may be in memory, so ask for no more than is needed."""

    def read(self, where: Where = EVERY_ROW, columns: Sequence[str] | None = None) -> pa.Table:
        needed = None if columns is None else list(dict.fromkeys([*columns, *sorted(where.columns)]))
        return self.dataset(where, needed).to_table(None if columns is None else list(columns), where.exact)

    def batches(self, where: Where, columns: Sequence[str]) -> Iterator[pa.Table]:
        """The same rows as `read`, a part at a time."""
        rows = self.dataset(where, list(dict.fromkeys([*columns, *sorted(where.columns)])))
        for batch in rows.to_batches(list(columns), where.exact, batch_readahead=1, fragment_readahead=1):
            if len(batch):
                yield pa.table(batch)

    @abstractmethod
    def count(self, day: date) -> int:
        """The rows of one date."""

    @abstractmethod
    def distinct(self, columns: Sequence[str], where: Where = EVERY_ROW) -> pa.Table:
        """The combinations of these columns' values."""

    @abstractmethod
    def delete(self, predicate: str) -> None: ...

    @abstractmethod
    def add_columns(self, columns: pa.Schema) -> None:
        """They are empty in the rows that are there."""

    @abstractmethod
    def compact(self) -> int:
        """Merge small files, and count them."""

    @abstractmethod
    def vacuum(self, hours: int) -> int | None:
        """Delete the files replaced this long ago, and count them if that can be told."""


def edition(table: StoredTable | None) -> object:
    return None if table is None else table.edition


def dates(table: StoredTable | None) -> set[date]:
    return set() if table is None else table.dates()


def commit(write: Callable[[], object], raced: Callable[[Exception], bool], pause: float) -> None:
    """Delta refuses a commit that raced another. Nothing was written, so it is safe to repeat."""
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            write()
            return
        except Exception as error:
            if attempt == _ATTEMPTS or not raced(error):
                raise
            time.sleep(pause * attempt)
