"""The folder `_history/JOB` of a warehouse. It is a cache: a run that cannot use it reads the source instead."""

import json
from contextlib import suppress
from datetime import date
from typing import Any

from pydantic import BaseModel
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql.types import StructField, StructType

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.engine import files
from shelfwise_jobs.runtime.engine.places import for_engine
from shelfwise_jobs.runtime.run import Run

FOLDER, COPY = "_history", "rows"
_MANIFEST = "current.json"


class MadeWith(BaseModel):
    """How the rows were read and checked."""

    hashing: str  # the release and the engine
    reading: str  # the table's columns and settings
    checks: str


class Manifest(BaseModel):
    """What one run kept."""

    made_with: MadeWith
    unfitted: str | None  # a change to the settled rows since the last fit of the whole job, in words
    run_id: str
    as_of: date
    cut: date
    composed: bool
    prints: dict[date, tuple[int, int]]  # each settled day's rows in the source, and the sum of their hashes
    valid: dict[date, int]  # its rows that passed validation
    frames: dict[str, tuple[int, str]] = {}  # each one's rows and schema


class Store:
    def __init__(self, run: Run[Any]) -> None:
        assert run.warehouse is not None
        self._spark, self._warehouse = run.spark, run.warehouse
        self.folder = f"{run.warehouse.root}/{FOLDER}/{run.job}"

    def current(self) -> Manifest | None:
        with suppress(OSError, ValueError, InputError):
            return Manifest.model_validate_json(files.read_text(self._spark, f"{self.folder}/{_MANIFEST}"))
        return None

    def load(self, manifest: Manifest, name: str) -> DataFrame:
        """Raises LookupError unless it is there, whole."""
        rows, schema = manifest.frames[name]
        with suppress(PySparkException):
            frame = self._read(manifest, name, StructType.fromJson(json.loads(schema)))
            if frame.count() == rows:
                return frame
        raise LookupError(name)

    def save(self, manifest: Manifest, frames: dict[str, DataFrame]) -> None:
        """The one before stays, since a run may be reading it."""
        for name, frame in frames.items():
            frame.write.parquet(self._path(manifest, name))
            schema = StructType([StructField(column.name, column.dataType) for column in frame.schema])
            manifest.frames[name] = self._read(manifest, name, schema).count(), schema.json()
        with self._warehouse.locked():
            before = self.current()
            files.write_text(self._spark, f"{self.folder}/{_MANIFEST}", manifest.model_dump_json())
        for name in files.names(self._spark, self.folder):
            if name != _MANIFEST and name < min(manifest.run_id, (before or manifest).run_id):
                files.remove_folder(self._spark, f"{self.folder}/{name}")

    def _read(self, manifest: Manifest, name: str, schema: StructType) -> DataFrame:
        return self._spark.read.schema(schema).parquet(self._path(manifest, name))

    def _path(self, manifest: Manifest, name: str) -> str:
        return for_engine(self._spark, f"{self.folder}/{manifest.run_id}/{name}")
