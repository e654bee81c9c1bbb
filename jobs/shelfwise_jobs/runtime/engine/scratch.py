"""Intermediate results, written once as Parquet.

Caching would not do: the embedded engine ignores it, serverless clusters forbid it, and a lost executor
would run its UDFs again. Only local Spark on small data holds them itself, in one partition, which needs no shuffle.
"""

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql.types import StructField, StructType

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.files import remove_folder
from shelfwise_jobs.runtime.engine.places import as_meant, for_engine
from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.paths import location

_ONE_PARTITION_BYTES = 2**19


class Scratch:
    """A folder that the engine can write to, for the length of one run."""

    def __init__(self, folder: str, embedded: bool, small: bool = False) -> None:
        self.folder, self._embedded, self._small = folder, embedded, small
        self._numbers = itertools.count()

    def path(self) -> str:
        return f"{self.folder}/{next(self._numbers)}"

    def keep(self, frame: DataFrame) -> DataFrame:
        if self._small:
            return frame.localCheckpoint().coalesce(1)
        path = for_engine(frame.sparkSession, self.path())
        frame.write.parquet(path)
        if self._embedded and any(Path(path).glob("*.parquet")):
            # The embedded engine reports a CASE as having its first branch's type, and then writes the wider one.
            return frame.sparkSession.read.parquet(path)
        schema = StructType([StructField(field.name, field.dataType) for field in frame.schema])
        kept = frame.sparkSession.read.schema(schema).parquet(path)
        sizes = [file.stat().st_size for file in Path(path).glob("*.parquet")]
        return kept.coalesce(1) if sizes and sum(sizes) < _ONE_PARTITION_BYTES else kept


@contextmanager
def open_scratch(
    engine: Engine, configured: str | None, warehouse: str | None, run_id: str, console: Console
) -> Iterator[Scratch]:
    if configured:
        folder = f"{location(as_meant(engine, configured))}/{run_id}"
    elif engine.local:
        folder = location(tempfile.mkdtemp(prefix="shelfwise-"))
    elif warehouse:
        folder = f"{warehouse}/_scratch/{run_id}"
    else:
        raise InputError(
            "On a cluster, give --warehouse or set engine.scratch to a folder that all workers share."
        )
    try:
        yield Scratch(folder, engine.name == "embedded", engine.small)
    finally:
        try:
            remove_folder(engine.spark, folder)
        except Exception as error:  # the run's own ending matters more
            console.note(f"The intermediate results in {folder} could not be removed ({error}).")
