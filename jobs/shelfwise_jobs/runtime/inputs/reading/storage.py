"""Finding a table's file or folder, and getting at its bytes on any store."""

import fnmatch
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import IO, cast
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.engine.places import for_engine
from shelfwise_jobs.runtime.inputs.reading.extract import first_line
from shelfwise_jobs.runtime.paths import absolute, alternatives, is_remote, open_store

SUFFIXES = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".parquet", ".zip")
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
    pattern: str | None = None  # a glob, which chooses among a folder's files
    private: bool = False  # only this process can reach it
    start: bytes | None = None  # its first bytes, where they were fetched with those of other files

    @property
    def name(self) -> str:
        name = re.split(r"[/\\]", self.uri)[-1]
        return f"{name}/{self.pattern}" if self.pattern else name

    @property
    def suits_engine(self) -> bool:
        return not self.private and engine_can_name(self.uri)

    @property
    def can_seek(self) -> bool:
        """Whether its end can be read without all that comes before."""
        return self.store is not None and not self.name.endswith(".gz")

    @property
    def version(self) -> str:
        return stamp(self.size, self.modified)

    def open(self, spark: SparkSession) -> IO[bytes]:
        """The content, unzipped if it is gzip, whatever the name says."""
        stream: IO[bytes]
        if self.store is not None:
            stream = io.BufferedReader(self.store.open_input_file(self.path), 2**20)
        elif self.start is not None and len(self.start) == self.size:
            stream = io.BytesIO(self.start)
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
        if self.start is not None and len(self.start) < self.size:
            zipped = self.start.startswith(b"\x1f\x8b")
            return zlib.decompressobj(31).decompress(self.start, size) if zipped else self.start[:size], False
        if self.store is None and self.start is None and self.size > size:
            lines = spark.read.text(self.uri).select(F.col("value").cast("binary")).limit(size // 64)
            return b"".join(bytes(row[0]) + b"\n" for row in lines.collect()), False
        with self.open(spark) as stream:
            data = stream.read(size)
            return data, not stream.read(1)

    def tail(self, spark: SparkSession, size: int) -> bytes:
        """The last `size` bytes of the content."""
        with self.open(spark) as stream:
            if not isinstance(stream, gzip.GzipFile):
                stream.seek(max(self.size - size, 0))
            data = b""
            while chunk := stream.read(2**20):
                data = (data + chunk)[-size:]
            return data


def stamp(size: int, modified: float) -> str:
    return f"{size} bytes, modified {datetime.fromtimestamp(modified, UTC):%Y-%m-%dT%H:%M:%SZ}"


def engine_can_name(uri: str) -> bool:
    """Engines take some paths for patterns or hidden files, and then read nothing without complaint."""
    return not re.search(r"[\[\]{}*?%#]|/[_.][^/]*$", uri)


def is_hidden(relative: str) -> bool:
    """Whether a path leads through a marker, a lock or a system's own folder, such as _SUCCESS or __MACOSX."""
    *folders, name = relative.split("/")
    return name.startswith(("_", ".", "~$")) or any(
        folder.startswith(("_", ".")) and folder != ".." for folder in folders
    )


def reach(uri: str) -> tuple[fs.FileSystem, fs.FileInfo] | None:
    """The store behind an absolute path and what it holds there, if this process can ask it directly."""
    if not is_remote(path := uri.removeprefix("file://")):
        local = fs.LocalFileSystem()
        return local, local.get_file_info(path)
    if re.match("s3[an]:", uri) and "AWS_ENDPOINT_URL" not in os.environ:
        return None  # a Hadoop name, whose endpoint and credentials Spark holds
    try:
        store, path = open_store(uri)
        return store, store.get_file_info(path)
    except (OSError, pa.ArrowException):
        return None


def at(spark: SparkSession, uri: str) -> Location:
    """Whatever is at a path that the user named."""
    uri = for_engine(spark, absolute(uri))
    reached = reach(uri)
    magic = re.search(r"[*?\[{]", uri)
    if magic and (reached is None or reached[1].type == fs.FileType.NotFound):
        return _glob(uri)
    if reached is None:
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


def _glob(uri: str) -> Location:
    """The deepest folder that the glob names outright, less `key=value` folders, with the rest as a pattern."""
    steps = uri.replace("\\", "/").split("/")
    fixed = next(i for i, step in enumerate(steps) if re.search(r"[*?\[{]", step))
    # A folder's own name may look like a pattern.
    while fixed < len(steps) - 1 and _is_folder("/".join(steps[: fixed + 1])):
        fixed += 1
    while "=" in steps[fixed - 1]:
        fixed -= 1
    folder, pattern = "/".join(steps[:fixed]) or "/", "/".join(steps[fixed:])
    if (reached := reach(folder)) is None:
        return Location(folder, None, folder, True, pattern=pattern)
    if reached[1].type != fs.FileType.Directory:
        raise InputError(f"{uri} does not exist. Check the path.")
    return Location(folder, reached[0], reached[1].path, True, pattern=pattern)


def _is_folder(uri: str) -> bool:
    return (reached := reach(uri)) is not None and reached[1].type == fs.FileType.Directory


def files_in(spark: SparkSession, place: Location) -> dict[str, Location]:
    """Every file below a folder, or those that its pattern matches, by relative path."""
    steps = place.pattern.split("/") if place.pattern else []
    if place.store is None:
        found = _engine_listing(spark, place.uri)
    else:
        found = list(_walk(place.store, place.path, "", steps))
    files = {
        name: Location(f"{place.uri}/{name}", place.store, f"{place.path}/{name}", False, size, modified)
        for name, size, modified in found
        if _matches(name.split("/"), steps)
    }
    if steps and not files:
        raise InputError(f"{place.uri}/{place.pattern} does not exist: no file matches. Check the path.")
    # A pattern may pass over the log of the Delta table whose files it matches.
    above = {name.rsplit("/", up)[0] + "/" for name in files for up in range(1, name.count("/") + 1)} | {""}
    logs = (name for name, _, _ in found if "_delta_log/" in name and name.split("_delta_log/")[0] in above)
    return files | dict.fromkeys(logs, place)


def _walk(store: fs.FileSystem, root: str, below: str, steps: list[str]) -> Iterator[tuple[str, int, float]]:
    """As `_engine_listing`. It enters only the folders in which `steps` could match."""
    deep = not steps or steps[0] == "**"
    folder = f"{root}/{below}".rstrip("/") or "/"
    for info in store.get_file_info(fs.FileSelector(folder, recursive=deep)):
        name = below + info.path.removeprefix(folder).lstrip("/")
        if info.is_file:
            yield name, info.size, (info.mtime_ns or 0) / 1e9
        elif not deep and info.type == fs.FileType.Directory:
            if info.base_name == "_delta_log":
                yield f"{name}/", 0, 0.0
            elif _fits(info.base_name, steps[0]):
                yield from _walk(store, root, f"{name}/", steps[1:])


def _matches(path: list[str], steps: list[str]) -> bool:
    """Whether the pattern's steps match the path, or a folder above it."""
    if not steps or not path:
        return not steps
    if steps[0] == "**":
        return _matches(path, steps[1:]) or _matches(path[1:], steps)
    return _fits(path[0], steps[0]) and _matches(path[1:], steps[1:])


def _fits(name: str, step: str) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in alternatives(step))


def with_heads(spark: SparkSession, files: list[Location], size: int) -> list[Location]:
    """The files, with one query for the first bytes of all the small ones that only the engine can reach."""
    far = [file.uri for file in files if file.store is None and file.size <= MAX_FETCHED_BYTES // 8]
    if not far:
        return files
    digits = F.substring(F.hex("content"), 1, 2 * size)  # the embedded engine can cut only text
    rows = spark.read.format("binaryFile").load(far).select("path", digits).collect()
    starts = {_within_store(path): bytes.fromhex(start) for path, start in rows}
    return [replace(file, start=starts.get(_within_store(file.uri))) for file in files]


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
    base = _within_store(uri)
    return [(_within_store(path).removeprefix(base).lstrip("/"), size, time) for path, size, time in rows]


def _within_store(path: str) -> str:
    return re.sub(r"^([^:/]+:(//[^/]*)?)?/?", "", unquote(path))
