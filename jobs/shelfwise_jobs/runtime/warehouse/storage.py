"""A run's warehouse: its tables as the engine's frames."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_type

from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.tables.system import LEDGER
from shelfwise_jobs.runtime.warehouse.engine_tables import Address
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables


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

    def append(self, job: str | None, table: str, rows: DataFrame) -> None:
        self._commit(job, table, rows, None)

    def replace(self, job: str | None, table: str, rows: DataFrame, where: str) -> None:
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

    def _commit(self, job: str | None, table: str, rows: DataFrame, replacing: str | None) -> None:
        self.tables.confirm()
        if self.engine.name == "embedded":
            self._widen(job, table, rows)
        self.written.add(self.address(job, table))
        self._in_engine(job, table).write(rows, replacing)

    def _widen(self, job: str | None, table: str, rows: DataFrame) -> None:
        """Add the columns that a stored table lacks. The embedded engine ignores `mergeSchema`, and drops them."""
        if (stored := self.read(job, table)) is None:
            return
        known = stored.columns
        if added := [(new.name, to_arrow_type(new.dataType)) for new in rows.schema if new.name not in known]:
            narrow = self.tables.changing(job, table, self.scenario)
            assert narrow is not None
            narrow.add_columns(pa.schema(added))
