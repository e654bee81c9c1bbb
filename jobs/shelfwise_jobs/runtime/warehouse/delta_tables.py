"""Delta tables at a path, read and written with `deltalake`, so with no engine."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
from deltalake import DeltaTable, Schema, write_deltalake
from deltalake.exceptions import CommitFailedError, DeltaProtocolError

from shelfwise_jobs.runtime.paths import is_remote
from shelfwise_jobs.runtime.warehouse.selection import EVERY_ROW, Where, on
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable, TableLayout, commit

_READ = {"columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "variantType"}
_WRITTEN = {
    *("appendOnly", "changeDataFeed", "checkConstraints", "deletionVectors", "generatedColumns"),
    *("inCommitTimestamp", "invariants", "timestampNtz", "v2Checkpoint"),
}


class DirectTable(StoredTable):
    def __init__(self, path: str) -> None:
        self._path, self._delta = path, DeltaTable(path)
        self.version = self._delta.version()
        self.schema = pa.schema(self._delta.schema().to_arrow())

    @property
    def edition(self) -> object:
        return str(self._delta.metadata().id), self.version

    def obstacles(self, writing: bool) -> set[str]:
        """The table's features that `deltalake` cannot read, or write."""
        protocol = self._delta.protocol()
        found = set(protocol.reader_features or ()) - _READ
        if writing:
            found |= set(protocol.writer_features or ()) - _WRITTEN
            if self._delta.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
                found.add("columnMapping")
        return found

    def dates(self) -> set[date]:
        days = {date.fromisoformat(part["as_of"]) for part in self._delta.partitions()}
        # A file whose rows are all marked as deleted still names its date.
        return days if self._files is not None else set(self.distinct(["as_of"])["as_of"].to_pylist())

    def dataset(self, where: Where = EVERY_ROW, columns: Sequence[str] | None = None) -> ds.Dataset:
        if self._files is not None:
            return self._files
        names = list(columns or self.schema.names)
        rows = pa.table(self._delta.scan(names, " AND ".join(where.dated) or None))
        plain = pa.schema([self.schema.field(name) for name in names])  # a scan gives text as string views
        return ds.dataset(rows.select(names).cast(plain))

    def count(self, day: date) -> int:
        return int(self.dataset(on(day), ["as_of"]).count_rows(on(day).exact))

    def distinct(self, columns: Sequence[str], where: Where = EVERY_ROW) -> pa.Table:
        names = list(columns)
        rows = self.dataset(where, sorted({*names, *where.columns})).scanner(names, where.exact)
        found = [pa.table(batch).group_by(names).aggregate([]) for batch in rows.to_batches()]
        return pa.concat_tables(found or [rows.projected_schema.empty_table()]).group_by(names).aggregate([])

    def delete(self, predicate: str) -> None:
        _commit(lambda: DeltaTable(self._path).delete(predicate))

    def add_columns(self, columns: pa.Schema) -> None:
        _commit(lambda: DeltaTable(self._path).alter.add_columns(Schema.from_arrow(columns).fields))

    def compact(self) -> int:
        return int(DeltaTable(self._path).optimize.compact()["numFilesRemoved"])

    def vacuum(self, hours: int) -> int:
        latest = DeltaTable(self._path)
        return len(latest.vacuum(hours, dry_run=False, enforce_retention_duration=False, full=True))

    @cached_property
    def _files(self) -> ds.Dataset | None:
        """The Parquet files, unless deletion vectors or column mapping make them differ from the table."""
        try:
            return self._delta.to_pyarrow_dataset()
        except DeltaProtocolError:
            return None


def open_direct(path: str) -> DirectTable | None:
    there = (is_remote(path) or Path(path).is_dir()) and DeltaTable.is_deltatable(path)
    return DirectTable(path) if there else None


def write_direct(path: str, rows: pa.Table, replacing: str | None, new: TableLayout | None) -> None:
    """Add the rows, and any columns that the table lacks, in place of those that match `replacing`."""
    partitions = None if new is None else list(new.partitions)
    if new is not None and new.properties:
        properties = dict(new.properties)
        _commit(lambda: DeltaTable.create(path, rows.schema, "ignore", partitions, configuration=properties))

    def write() -> None:
        if replacing is None:
            write_deltalake(path, rows, mode="append", partition_by=partitions, schema_mode="merge")
        else:
            write_deltalake(
                path,
                rows,
                mode="overwrite",
                predicate=replacing,
                partition_by=partitions,
                schema_mode="merge",
            )

    _commit(write)


def _commit(write: Callable[[], object]) -> None:
    commit(write, lambda error: isinstance(error, CommitFailedError), 0.1)
