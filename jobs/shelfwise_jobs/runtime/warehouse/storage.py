"""A run's warehouse: its tables as the engine's frames.

A commit through Spark takes a second or more however small it is. So where the engine runs on this machine, the
driver itself commits the ledger and the small tables that support the decisions.
"""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from shelfwise_jobs.runtime.engine.frames import arrow_schema, from_arrow
from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.tables.system import LEDGER
from shelfwise_jobs.runtime.warehouse.engine_tables import Address
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

type Rows = DataFrame | pa.Table
_SMALL_ROWS = 50_000


@dataclass(frozen=True)
class Warehouse:
    engine: Engine
    tables: WarehouseTables
    scenario: str | None = None
    written: set[str] = field(default_factory=set, compare=False)  # the addresses that it has committed to

    @property
    def root(self) -> str:
        return self.tables.root

    def published(self) -> "Warehouse":
        return replace(self, scenario=None)

    def address(self, job: str | None, table: str) -> str:
        return self.tables.address(job, table, self.scenario)

    def read(self, job: str | None, table: str) -> DataFrame | None:
        address = self._in_engine(job, table)
        return address.frame() if address.exists() else None

    def ledger(self, columns: Sequence[str]) -> pd.DataFrame:
        """These columns of every run's row. One that an earlier format lacks is empty."""
        found = None
        if self._driver_writes:
            if (table := self.tables.table(None, LEDGER.name)) is not None:
                found = table.read(columns=[name for name in columns if name in table.schema.names])
        elif (rows := self.read(None, LEDGER.name)) is not None:
            found = rows.select(*(name for name in columns if name in rows.columns)).toArrow()
        return (pd.DataFrame() if found is None else found.to_pandas()).reindex(columns=list(columns))

    def sized(self, rows: DataFrame) -> Rows:
        """`rows` in the form that is quickest to commit."""
        if not self._driver_writes:
            return rows
        fetched = rows.limit(_SMALL_ROWS + 1).toArrow()
        if len(fetched) > _SMALL_ROWS:
            return rows
        return fetched.cast(pa.schema([(column.name, column.type) for column in fetched.schema]))

    def append(self, job: str | None, table: str, rows: Rows) -> None:
        self._commit(job, table, rows, None)

    def replace(self, job: str | None, table: str, rows: Rows, where: str) -> None:
        """Swap the rows that match `where` for `rows`, in one commit."""
        self._commit(job, table, rows, where)

    def locked(self) -> AbstractContextManager[object]:
        return self.tables.locked()

    def require_writable(self, job: str, tables: Iterable[str]) -> None:
        """Refuse at the start what the embedded engine would fail on half-way through publishing."""
        if self.engine.name == "embedded":
            for owner, table in [(None, LEDGER.name), *((job, table) for table in tables)]:
                self.tables.changing(owner, table, self.scenario)

    def _in_engine(self, job: str | None, table: str) -> Address:
        return Address(self.engine, self.address(job, table), bool(self.tables.catalog))

    @property
    def _driver_writes(self) -> bool:
        return self.engine.local and not self.tables.through_spark

    def _commit(self, job: str | None, table: str, rows: Rows, replacing: str | None) -> None:
        self.tables.confirm()
        self.written.add(self.address(job, table))
        if isinstance(rows, pa.Table):
            if self._driver_writes:
                return self.tables.write(job, table, rows, replacing, scenario=self.scenario)
            rows = from_arrow(self.engine.spark, rows)
        if self.engine.name == "embedded":
            self._widen(job, table, rows)
        self._in_engine(job, table).write(rows, replacing)

    def _widen(self, job: str | None, table: str, rows: DataFrame) -> None:
        """Add the columns that a stored table lacks. The embedded engine ignores `mergeSchema`, and drops them."""
        if (stored := self.read(job, table)) is None:
            return
        known = stored.columns
        if added := [new for new in arrow_schema(rows) if new.name not in known]:
            narrow = self.tables.changing(job, table, self.scenario)
            assert narrow is not None
            narrow.add_columns(pa.schema(added))
