"""Finding a table's file or folder, and getting at its bytes on any store."""

import gzip
import io
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import IO, cast
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.inputs.reading.extract import first_line
from shelfwise_jobs.runtime.paths import absolute, is_remote

SUFFIXES = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".parquet")
MAX_FETCHED_BYTES = 512 * 2**20  # of a file that only the engine can reach


@dataclass(frozen=True)
class Location:
    """A file or folder. `store` is None where only the engine holds the means to reach it."""

    uri: str
    store: fs.FileSystem | None
    path: str
    is_folder: bool
    size: int = 0
    modified: float = 0.0

    @property
    def name(self) -> str:
        return re.split(r"[/\\]", self.uri)[-1]

    @property
    def version(self) -> str:
        return stamp(self.size, self.modified)

    def open(self, spark: SparkSession) -> IO[bytes]:
        """The content, unzipped if it is gzip, whatever the name says."""
        stream: IO[bytes]
        if self.store is not None:
            stream = io.BufferedReader(self.store.open_input_file(self.path), 2**20)
        elif self.size > MAX_FETCHED_BYTES:
            raise InputError(
                f"{self.name}: the file needs converting, but only the engine can reach it and it is over "
                f"{MAX_FETCHED_BYTES >> 20} MB. Save it as Parquet, or as UTF-8 CSV with one row a line."
            )
        else:
            rows = spark.read.format("binaryFile").load(self.uri).select("content").collect()
            stream = io.BytesIO(rows[0][0] if rows else b"")
        zipped = stream.read(2) == b"\x1f\x8b"
        stream.seek(0)
        return cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if zipped else stream

    def head(self, spark: SparkSession, size: int) -> tuple[bytes, bool]:
        """About `size` bytes from the start, and whether they are all there is."""
        if self.store is None and self.size > size:
            lines = spark.read.text(self.uri).select(F.col("value").cast("binary")).limit(size // 64)
            return b"".join(bytes(row[0]) + b"\n" for row in lines.collect()), False
        with self.open(spark) as stream:
            data = stream.read(size)
            return data, not stream.read(1)


def stamp(size: int, modified: float) -> str:
    return f"{size} bytes, modified {datetime.fromtimestamp(modified, UTC):%Y-%m-%dT%H:%M:%SZ}"


def engine_can_name(uri: str) -> bool:
    """Engines take some paths for patterns or hidden files, and then read nothing without complaint."""
    return not re.search(r"[\[\]{}*?%#]|/[_.][^/]*$", uri)


def reach(uri: str) -> tuple[fs.FileSystem, fs.FileInfo] | None:
    """The store behind an absolute path and what it holds there, if this process can ask it directly."""
    if not is_remote(uri):
        local = fs.LocalFileSystem()
        return local, local.get_file_info(uri)
    try:
        store, path = fs.FileSystem.from_uri(uri)
        return store, store.get_file_info(path)
    except (OSError, pa.ArrowException):
        return None


def at(spark: SparkSession, uri: str) -> Location:
    """Whatever is at a path that the user named."""
    uri = absolute(uri)
    if (reached := reach(uri)) is None:
        files = _engine_listing(spark, uri)
        if files:
            paths, sizes, times = zip(*files, strict=True)
            is_folder = paths != ("",)  # a file lists only itself
            return Location(uri, None, uri, is_folder, sum(sizes), max(times))
    elif reached[1].type != fs.FileType.NotFound:
        store, info = reached
        modified = (info.mtime_ns or 0) / 1e9
        return Location(uri, store, info.path, not info.is_file, info.size or 0, modified)
    raise InputError(f"{uri} does not exist. Check the path.")


def find(spark: SparkSession, folder: str, name: str) -> Location | None:
    """The one file or folder that holds table `name`, in any letter case."""
    folder = absolute(folder)
    if (reached := reach(folder)) is None:
        entries = {relative.split("/")[0] for relative, _, _ in _engine_listing(spark, folder)}
    elif reached[1].type == fs.FileType.Directory:
        entries = {info.base_name for info in reached[0].get_file_info(fs.FileSelector(reached[1].path))}
    else:
        raise InputError(f"{folder} is not a folder. Give the folder that holds the input tables.")
    accepted = {name.lower() + suffix for suffix in ("", *SUFFIXES)}
    matches = sorted(entry for entry in entries if entry.lower() in accepted)
    if len(matches) > 1:
        raise InputError(
            f'{folder} holds table "{name}" more than once ({", ".join(matches)}). '
            f"Keep one, or choose with inputs.{name}.path."
        )
    return at(spark, f"{folder}/{matches[0]}") if matches else None


def _engine_listing(spark: SparkSession, uri: str) -> list[tuple[str, int, float]]:
    """Path below `uri`, size and time of change of every file there."""
    try:
        files = spark.read.format("binaryFile").option("recursiveFileLookup", True).load(uri)
        rows = files.select("path", "length", F.col("modificationTime").cast("double")).collect()
    except PySparkException as error:
        raise InputError(
            f"{uri} cannot be read ({first_line(error)}). Check the path and the engine's access to it."
        ) from error

    def within_store(path: str) -> str:
        return re.sub(r"^([^:/]+:(//[^/]*)?)?/?", "", unquote(path))

    base = within_store(uri)
    return [(within_store(path).removeprefix(base).lstrip("/"), size, time) for path, size, time in rows]
