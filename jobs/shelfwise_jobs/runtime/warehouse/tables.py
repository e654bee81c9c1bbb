"""A warehouse's tables, in its folder or in a catalog, and the lock that their writers share."""

import atexit
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from threading import RLock
from typing import Self

import pyarrow as pa
from pyspark.sql import SparkSession

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine import files
from shelfwise_jobs.runtime.engine.catalogs import quoted_name
from shelfwise_jobs.runtime.engine.jars import SparkUnavailable
from shelfwise_jobs.runtime.engine.sessions import Engine, open_engine
from shelfwise_jobs.runtime.paths import table_path
from shelfwise_jobs.runtime.warehouse.delta_tables import open_direct, write_direct
from shelfwise_jobs.runtime.warehouse.engine_tables import Address, EngineTable
from shelfwise_jobs.runtime.warehouse.lease import Lease
from shelfwise_jobs.runtime.warehouse.locks import Unlockable, warehouse_lock
from shelfwise_jobs.runtime.warehouse.stored_table import BY_DATE, StoredTable, TableLayout


class WarehouseTables:
    """Tables are named by job and table; the ledger and the reviews belong to no job and to no scenario.

    A folder's tables are opened with `deltalake`. Spark opens those of a catalog, all if `through_spark`, and any
    with features that `deltalake` lacks. It is started when first needed, unless `engine` is Spark.
    """

    def __init__(
        self,
        root: str,
        catalog: str | None = None,
        through_spark: bool = False,
        engine: Engine | None = None,
        settings: EngineSettings | None = None,
        console: Console | None = None,
    ) -> None:
        self.root, self.catalog = root, catalog and quoted_name(catalog)
        self._through_spark = through_spark or bool(catalog)
        self._engine, self._settings = engine, settings or EngineSettings()
        self._console = console or Console()
        self.warn: Callable[[str], None] = self._console.warn
        self.closing, self._starting = ExitStack(), RLock()
        self._lock: AbstractContextManager[object] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.closing.close()

    def __str__(self) -> str:
        return f"Schema {self.catalog}" if self.catalog else self.root

    @property
    def through_spark(self) -> bool:
        return self._through_spark

    def address(self, job: str | None, table: str, scenario: str | None = None) -> str:
        scenario = scenario if job else None
        if self.catalog:
            parts = [scenario and f"scenario_{scenario}", job, table]
            return f"{self.catalog}.`{'_'.join(filter(None, parts))}`"
        return table_path(self.root, job, table, scenario)

    def table(self, job: str | None, name: str, scenario: str | None = None) -> StoredTable | None:
        """The latest version, to read."""
        return self._open(self.address(job, name, scenario), writing=False)

    def changing(self, job: str | None, name: str, scenario: str | None = None) -> StoredTable | None:
        """The latest version, to change at once."""
        self.confirm()
        return self._open(self.address(job, name, scenario), writing=True)

    def write(
        self,
        job: str | None,
        name: str,
        rows: pa.Table,
        replacing: str | None = None,
        layout: TableLayout = BY_DATE,
        scenario: str | None = None,
    ) -> None:
        """Add the rows in one commit, in place of those that match the SQL predicate `replacing`."""
        address = self.address(job, name, scenario)
        stored = None if self._through_spark else self.changing(job, name, scenario)
        self.confirm()
        if self._through_spark or isinstance(stored, EngineTable):
            target = self._in_spark(address)
            target.write(target.engine.spark.createDataFrame(rows), replacing, layout)
        else:
            write_direct(address, rows, replacing, None if stored else layout)

    def read_text(self, relative: str) -> str:
        """A file in the warehouse's folder, such as a report."""
        return files.read_text(self._spark_in_use(), f"{self.root}/{relative}")

    def remove_file(self, relative: str) -> None:
        files.remove_file(self._spark_in_use(), f"{self.root}/{relative}")

    def locked(self) -> AbstractContextManager[object]:
        """Makes runs, reviewers and upkeep write one after the other, from any machine."""
        with self._starting:
            if self._lock is None:
                engine = self._spark() if self._through_spark else self._engine
                try:
                    self._lock = warehouse_lock(self.root, self.catalog, engine, self._console)
                except Unlockable as reason:
                    self.warn(
                        f"{self.root} cannot be locked from here ({reason}). Give this process its own access "
                        "to the store, or let nothing else write to the warehouse meanwhile."
                    )
                    return nullcontext()
            return self._lock

    def confirm(self) -> None:
        """Raises if the lock is a lease that may have lapsed."""
        if isinstance(self._lock, Lease):
            self._lock.confirm()

    def _open(self, address: str, writing: bool) -> StoredTable | None:
        if self._through_spark:
            found = self._in_spark(address)
            return EngineTable(found) if found.exists() else None
        if (table := open_direct(address)) is None or not (features := table.obstacles(writing)):
            return table
        try:
            return EngineTable(self._in_spark(address))
        except SparkUnavailable as reason:
            raise InputError(
                f"{address} has gained the Delta features {', '.join(sorted(features))}, so only Spark can "
                f"{'change' if writing else 'read'} it. {reason}"
            ) from reason

    def _in_spark(self, address: str) -> Address:
        return Address(self._spark(), address, bool(self.catalog))

    def _spark_in_use(self) -> SparkSession | None:
        return self._spark().spark if self._through_spark else None

    def _spark(self) -> Engine:
        with self._starting:
            if self._engine is not None and self._engine.name == "embedded":
                raise SparkUnavailable("Run with --engine spark.")
            if self._engine is None:
                settings = self._settings.model_copy(update={"kind": "spark"})
                self._engine = self.closing.enter_context(open_engine(settings))
                atexit.register(self.closing.close)
            return self._engine
