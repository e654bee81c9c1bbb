"""The Delta tables of a warehouse, read and written through the engine."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

from deltalake import DeltaTable, Field
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameWriter
from pyspark.sql.types import StructField

from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.paths import is_remote, table_path, warehouse_lock
from shelfwise_jobs.runtime.warehouse.delta_tables import commit

_ABSENT = ("PATH_NOT_FOUND", "DELTA_MISSING_DELTA_TABLE", "DELTA_TABLE_NOT_FOUND", "No commit files found")
_ATTEMPTS = 6


@dataclass(frozen=True)
class Warehouse:
    """Tables are named by job and table; the ledger belongs to no job and to no scenario."""

    engine: Engine
    root: str
    catalog: str | None = None
    scenario: str | None = None
    written: set[str] = field(default_factory=set, compare=False)  # the addresses that it has committed to

    def published(self) -> "Warehouse":
        return replace(self, scenario=None)

    def address(self, job: str | None, table: str) -> str:
        scenario = self.scenario if job else None
        if self.catalog:
            parts = [scenario and f"scenario_{scenario}", job, table]
            return f"{self.catalog}.`{'_'.join(filter(None, parts))}`"
        return table_path(self.root, job, table, scenario)

    def read(self, job: str | None, table: str) -> DataFrame | None:
        if not self._exists(address := self.address(job, table)):
            return None
        spark = self.engine.spark
        return spark.read.table(address) if self.catalog else spark.read.format("delta").load(address)

    def append(self, job: str | None, table: str, rows: DataFrame) -> None:
        self._widen(job, table, rows)
        self._commit(self.address(job, table), lambda: _writer(rows).mode("append"))

    def replace(self, job: str | None, table: str, rows: DataFrame, where: str) -> None:
        """Swap the rows that match `where` for `rows`, in one commit."""
        address = self.address(job, table)
        self._widen(job, table, rows)

        def writer() -> DataFrameWriter:
            if not self._exists(address):
                return _writer(rows).mode("append")
            return _writer(rows).mode("overwrite").option("replaceWhere", where)

        self._commit(address, writer)

    def locked(self) -> AbstractContextManager[object]:
        """Makes runs on one machine publish one after the other. A killed run's lock goes with it."""
        return warehouse_lock(self.root) if self.engine.local else nullcontext()

    def _widen(self, job: str | None, table: str, rows: DataFrame) -> None:
        """Add the columns that a stored table lacks. The embedded engine ignores `mergeSchema`, and drops them."""
        if self.engine.name != "embedded" or (stored := self.read(job, table)) is None:
            return
        known = stored.columns
        if added := [
            StructField(new.name, new.dataType).json() for new in rows.schema if new.name not in known
        ]:
            fields = [Field.from_json(text) for text in added]
            commit(lambda: DeltaTable(self.address(job, table)).alter.add_columns(fields))

    def _exists(self, address: str) -> bool:
        if self.catalog:
            return self.engine.spark.catalog.tableExists(address)
        if self.engine.local and not is_remote(address):
            return any(Path(address, "_delta_log").glob("*.json"))
        try:
            return bool(self.engine.spark.read.format("delta").load(address).columns)
        except AnalysisException as error:
            if any(sign in str(error) for sign in _ABSENT):
                return False
            raise

    def _commit(self, address: str, writer: Callable[[], DataFrameWriter]) -> None:
        self.written.add(address)
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                return writer().saveAsTable(address) if self.catalog else writer().save(address)
            except Exception as error:
                # Delta refuses a commit that raced another; nothing was written, so it is safe to repeat.
                if attempt == _ATTEMPTS or "concurrent" not in f"{type(error)} {error}".lower()[:400]:
                    raise
                time.sleep(attempt)


def _writer(rows: DataFrame) -> DataFrameWriter:
    return rows.write.format("delta").partitionBy("as_of").option("mergeSchema", "true")
