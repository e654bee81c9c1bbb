"""Sizing up a run from its files, so that `auto` can choose an engine and local Spark its settings."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError
from pyspark.sql import DataFrame

from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.engine.sessions import Workload
from shelfwise_jobs.runtime.paths import absolute, alternatives, is_remote
from shelfwise_jobs.runtime.warehouse.opening import names_catalog

MOST_EMBEDDED_ROWS = 100_000_000  # the most at which it was measured, on clearance; see docs/benchmarks.md
BYTES_A_ROW = 250  # of memory that the embedded engine needs, with room to spare
_LINE_BYTES, _PACKED = 30, 8  # a short line of text, and how far gzip or zip may have shrunk it
_SPARK_ONLY = ("spark", "jars", "mirror")
_SPARK_VARIABLES = ("PYSPARK_SUBMIT_ARGS", "SPARK_CONF_DIR")
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def size_up(
    settings: Settings,
    tables: Sequence[str],
    folder: str | None,
    given: Mapping[str, Any],
    warehouse: str | None,
) -> Workload:
    """What cannot be read counts as nothing here. Reading it will say what is wrong."""
    sources = {name: source for name, source in settings.inputs.items() if name not in given}
    if any(source.table for source in sources.values()):
        return Workload(None, "an input is a catalog table")
    if any(isinstance(each, DataFrame) for each in given.values()):
        return Workload(None, "an input is a Spark frame")
    named = {name: source.path for name, source in sources.items() if source.path} | dict(given)
    paths = [absolute(os.fspath(each)) for each in named.values() if isinstance(each, str | os.PathLike)]
    if any(map(is_remote, [*paths, absolute(folder or ".")])):
        return Workload(None, "the input is not on this machine")
    places = [Path(found) for path in paths for found in _matches(path)]
    places += _in_folder(folder, set(tables) - named.keys())
    rows = sum(map(_rows_at, places)) + sum(
        len(each) for each in named.values() if isinstance(each, pd.DataFrame)
    )
    return Workload(rows, next(_reasons_for_spark(settings, places, rows, warehouse), None))


def _reasons_for_spark(
    settings: Settings, inputs: list[Path], rows: int, warehouse: str | None
) -> Iterator[str]:
    for key in _SPARK_ONLY:
        if getattr(settings.engine, key):
            yield f"engine.{key} is set"
    for name in _SPARK_VARIABLES:
        if os.environ.get(name):
            yield f"{name} is set"
    root = absolute(warehouse) if warehouse else None
    if any(is_remote(absolute(place)) for place in (root, settings.engine.scratch) if place):
        yield "the warehouse or the scratch folder is not on this machine"
    if settings.catalog or (root and names_catalog(root, settings)):
        yield "the tables are in a catalog"
    if rows > min(MOST_EMBEDDED_ROWS, _memory() // BYTES_A_ROW):
        yield f"the input has about {float(f'{rows:.2g}'):,.0f} rows"
    stored = (
        (log.parent for depth in ("*", "*/*") for log in Path(root).glob(f"{depth}/_delta_log"))
        if root
        else ()
    )
    for table in (*inputs, *stored):
        if _has_later_features(table):
            yield f"{table.name} uses Delta's later features"


def _matches(path: str) -> list[str]:
    if os.path.exists(path):
        return [path]
    return [found for pattern in alternatives(path) for found in glob.glob(pattern, recursive=True)]


def _in_folder(folder: str | None, tables: set[str]) -> list[Path]:
    with suppress(OSError):
        entries = Path(absolute(folder)).iterdir() if folder else iter(())
        return [entry for entry in entries if entry.name.lower().partition(".")[0] in tables]
    return []


def _rows_at(place: Path) -> int:
    with suppress(OSError, DeltaError, pa.ArrowException):
        if (place / "_delta_log").is_dir():
            counts = pa.table(DeltaTable(place).get_add_actions())["num_records"].to_pylist()
            if None not in counts:
                return sum(counts)
        if place.is_dir():
            return sum(_rows_at(entry) for entry in place.iterdir() if not entry.name.startswith(("_", ".")))
        with place.open("rb") as file:
            start = file.read(4)
        if start == b"PAR1":
            return int(pq.read_metadata(place).num_rows)
        return place.stat().st_size * (_PACKED if start[:2] in (b"\x1f\x8b", b"PK") else 1) // _LINE_BYTES
    return 0


def _has_later_features(table: Path) -> bool:
    if not (table / "_delta_log").is_dir():
        return False
    try:
        protocol = DeltaTable(table).protocol()
    except (OSError, DeltaError):
        return True
    features = {*(protocol.reader_features or ()), *(protocol.writer_features or ())}
    return (
        bool(features - {"appendOnly", "invariants", "timestampNtz"}) or 2 < protocol.min_writer_version < 7
    )


def _memory() -> int:
    """The machine's, or the container's if that is less."""
    limits = [psutil.virtual_memory().total]
    for name in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return int(min(limits))
