"""Delta tables in a catalog or at a path, read and written through an engine."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from shelfwise_jobs.runtime.engine.catalogs import pinned
from shelfwise_jobs.runtime.engine.frames import arrow_schema, delta_reader
from shelfwise_jobs.runtime.engine.places import for_engine
from shelfwise_jobs.runtime.engine.sessions import Engine, configured
from shelfwise_jobs.runtime.paths import is_remote
from shelfwise_jobs.runtime.warehouse.selection import EVERY_ROW, Where, on
from shelfwise_jobs.runtime.warehouse.stored_table import BY_DATE, StoredTable, TableLayout, commit

_ABSENT = ("PATH_NOT_FOUND", "DELTA_MISSING_DELTA_TABLE", "DELTA_TABLE_NOT_FOUND", "No commit files found")
# Stated, since a platform's defaults for new tables would shut out the other programs that read and write them.
_FEATURES = {
    "delta.enableDeletionVectors": "false",
    "delta.enableRowTracking": "false",
    "delta.enableTypeWidening": "false",
    "delta.columnMapping.mode": "none",
    "delta.checkpointPolicy": "classic",
}
_SAFE_HOURS = 168  # Delta refuses to vacuum younger files unless it is told to


@dataclass(frozen=True)
class Address:
    """Where the engine finds a table, which need not exist."""

    engine: Engine
    text: str
    in_catalog: bool

    @property
    def path(self) -> str:
        return for_engine(self.engine.spark, self.text)

    @property
    def sql(self) -> str:
        return self.text if self.in_catalog else f"delta.`{self.path.replace('`', '``')}`"

    def exists(self) -> bool:
        if self.in_catalog:
            return self.engine.spark.catalog.tableExists(self.text)
        if self.engine.local and not is_remote(self.text):
            return any(Path(self.text, "_delta_log").glob("*.json"))
        try:
            return bool(self.frame().columns)
        except AnalysisException as error:
            if any(sign in str(error) for sign in _ABSENT):
                return False
            raise

    def frame(self) -> DataFrame:
        spark = self.engine.spark
        return spark.read.table(self.text) if self.in_catalog else delta_reader(spark).load(self.path)

    def write(self, rows: DataFrame, replacing: str | None = None, layout: TableLayout = BY_DATE) -> None:
        """Add the rows in one commit, in place of those that match `replacing`."""

        def attempt() -> None:
            writer = rows.write.format("delta").partitionBy(*layout.partitions).option("mergeSchema", "true")
            writer = writer.mode("append")
            if not self.exists():
                features = _FEATURES if self.engine.name == "spark" else {}
                writer = writer.options(**features, **layout.properties)
            elif replacing is not None:
                writer = writer.mode("overwrite").option("replaceWhere", replacing)
            writer.saveAsTable(self.text) if self.in_catalog else writer.save(self.path)

        _commit(attempt)


class EngineTable(StoredTable):
    def __init__(self, address: Address) -> None:
        self._address, self._spark = address, address.engine.spark
        [last] = self._spark.sql(f"DESCRIBE HISTORY {address.sql} LIMIT 1").collect()
        self.version, self._committed_at = last["version"], last["timestamp"]

    @property
    def edition(self) -> object:
        return self._committed_at, self.version

    @cached_property
    def schema(self) -> pa.Schema:
        return arrow_schema(self._rows)

    def dates(self) -> set[date]:
        return set(self.distinct(["as_of"])["as_of"].to_pylist())

    def dataset(self, where: Where = EVERY_ROW, columns: Sequence[str] | None = None) -> ds.Dataset:
        return ds.dataset(self._fetched(self._narrowed(where, columns or self.schema.names)))

    def count(self, day: date) -> int:
        return self._narrowed(on(day), ["as_of"]).count()

    def distinct(self, columns: Sequence[str], where: Where = EVERY_ROW) -> pa.Table:
        rows = self._fetched(self._narrowed(where, sorted({*columns, *where.columns})).distinct())
        return rows.filter(where.exact).group_by(list(columns)).aggregate([])

    def delete(self, predicate: str) -> None:
        _commit(lambda: self._spark.sql(f"DELETE FROM {self._address.sql} WHERE {predicate}").collect())

    def add_columns(self, columns: pa.Schema) -> None:
        added = ", ".join(f"`{f.name}` {f.dataType.simpleString()}" for f in from_arrow_schema(columns))
        _commit(lambda: self._spark.sql(f"ALTER TABLE {self._address.sql} ADD COLUMNS ({added})").collect())

    def compact(self) -> int:
        [done] = self._spark.sql(f"OPTIMIZE {self._address.sql}").select("metrics.numFilesRemoved").collect()
        return int(done[0])

    def vacuum(self, hours: int) -> None:
        # By default Delta lists a table's files in 10,000 tasks, however few they are.
        options = {
            "spark.sql.sources.parallelPartitionDiscovery.parallelism": str(self._address.engine.tasks)
        }
        if hours < _SAFE_HOURS:
            options["spark.databricks.delta.retentionDurationCheck.enabled"] = "false"
        with ExitStack() as stack:
            with suppress(PySparkException):  # serverless clusters refuse most settings
                stack.enter_context(configured(self._spark, options))
            self._spark.sql(f"VACUUM {self._address.sql} RETAIN {hours} HOURS").collect()

    @cached_property
    def _rows(self) -> DataFrame:
        address = self._address
        if not address.in_catalog:
            return delta_reader(self._spark).option("versionAsOf", self.version).load(address.path)
        rows = pinned(self._spark, address.text, self.version)
        return address.frame() if rows is None else rows

    def _narrowed(self, where: Where, columns: Sequence[str]) -> DataFrame:
        rows = self._rows.where(" AND ".join([*where.dated, *where.named]) or "true")
        return rows.select(*(f"`{name}`" for name in columns))

    def _fetched(self, rows: DataFrame) -> pa.Table:
        fetched = rows.toArrow()
        return fetched.cast(pa.schema([self.schema.field(name) for name in fetched.column_names]))


def _commit(write: Callable[[], object]) -> None:
    commit(write, lambda error: "concurrent" in f"{type(error)} {error}".lower()[:400], 1.0)
