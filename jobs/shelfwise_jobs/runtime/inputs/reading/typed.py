"""Sources that carry their own types: Delta, catalog tables and DataFrames."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from operator import or_

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import fs
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from shelfwise_jobs.runtime.engine.catalogs import pinned, quoted_name
from shelfwise_jobs.runtime.engine.frames import delta_reader
from shelfwise_jobs.runtime.inputs.reading import copies, headers
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest, first_line
from shelfwise_jobs.runtime.inputs.reading.storage import Location
from shelfwise_jobs.runtime.tables.contracts import Kind

_NOT_DELTA = "DELTA_TABLE_NOT_FOUND|not a Delta table|no commit files|no files in log"


def read_frame(request: TableRequest, frame: DataFrame) -> Extract:
    fields = frame.schema.fields
    places = headers.match(request, [field.name for field in fields])
    # By position, as a retailer's names may hold dots or backticks, or differ only in case.
    numbered = frame.toDF(*(f"_{i}" for i in range(len(fields))))
    chosen = numbered.select(*(F.col(f"_{i}").alias(name) for name, i in places.items()))
    return without_empty_rows(Extract(chosen, {name: fields[i].dataType for name, i in places.items()}))


def read_pandas(request: TableRequest, frame: pd.DataFrame) -> Extract:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(level=levels) if levels else frame
    places = headers.match(request, [str(name) for name in frame.columns])
    table = pa.table({name: _from_pandas(frame.iloc[:, i]) for name, i in places.items()})
    starts = range(0, len(table), copies.BATCH_ROWS)
    return copy(request, table.schema, (table.slice(start, copies.BATCH_ROWS) for start in starts))


def read_catalog(request: TableRequest, name: str) -> tuple[Extract, str]:
    name = quoted_name(name)
    try:
        extract = read_frame(request, request.spark.read.table(name))
    except PySparkException as error:
        raise request.error(
            f"the catalog table cannot be read ({first_line(error)}). Check {request.setting('table')}."
        ) from error
    try:
        version = request.spark.sql(f"DESCRIBE HISTORY {name} LIMIT 1").collect()[0]["version"]
    except PySparkException:  # a view, or not Delta
        return extract, "catalog table"
    if (rows := pinned(request.spark, name, version)) is None:
        return extract, f"catalog table, at or after Delta version {version}"
    return read_frame(replace(request, notes=[]), rows), f"Delta version {version}"


def read_delta(request: TableRequest, place: Location) -> tuple[Extract, str] | None:
    """A Delta folder and its version, or None if the folder is not one."""
    if place.store is None:
        try:
            return read_frame(request, delta_reader(request.spark).load(place.uri)), place.version
        except PySparkException as error:
            # Read as Parquet, a Delta folder would bring back its deleted rows.
            if not re.search(_NOT_DELTA, str(error), re.IGNORECASE):
                raise
            return None
    if (version := _delta_version(place.store, place.path)) is None:
        return None
    # Pinned, so that every stage of a run sees the rows that were validated.
    frame = delta_reader(request.spark).option("versionAsOf", version).load(place.uri)
    return read_frame(request, frame), f"Delta version {version}"


def _delta_version(store: fs.FileSystem, folder: str) -> int | None:
    log = store.get_file_info(fs.FileSelector(f"{folder}/_delta_log", allow_not_found=True))
    commits = [int(info.base_name[:20]) for info in log if re.fullmatch(r"\d{20}\.json", info.base_name)]
    return max(commits, default=0) if log else None


def engine_reads(stored: pa.DataType) -> bool:
    """Whether both engines read this Parquet type alike, and lose nothing of it."""
    if pa.types.is_timestamp(stored):
        return stored.unit != "ns" and stored.tz in (None, "UTC")
    plain = (pa.string(), pa.large_string(), pa.bool_(), pa.date32(), pa.float32(), pa.float64())
    return stored in plain or pa.types.is_signed_integer(stored) or pa.types.is_decimal128(stored)


def _from_pandas(values: pd.Series) -> pa.Array:
    try:
        array = pa.array(values, from_pandas=True)
        if not isinstance(array.type, pa.ExtensionType):
            return array
    except (pa.ArrowException, OverflowError, TypeError):
        pass  # mixed objects, as read from a spreadsheet, are parsed from their text
    texts = [
        None if missing else str(value).removesuffix(".0") if isinstance(value, float) else str(value)
        for value, missing in zip(values, values.isna(), strict=True)
    ]
    return pa.array(texts, pa.string())


def copy(request: TableRequest, schema: pa.Schema, batches: Iterable[pa.Table]) -> Extract:
    contract = request.table.expand(schema.names)

    def portable(batch: pa.Table) -> pa.Table:
        return pa.table({name: _portable(batch[name], contract[name].kind) for name in schema.names})

    try:
        target = portable(schema.empty_table()).schema
        return without_empty_rows(copies.of_batches(request, target, map(portable, batches)))
    except pa.ArrowException as error:
        raise request.error(
            f"a column cannot be converted ({first_line(error)}). Store plain text, numbers or dates in it."
        ) from error


def _portable(values: pa.ChunkedArray, kind: Kind) -> pa.ChunkedArray:
    """The values in a type that both engines read alike."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    stored = values.type
    if pa.types.is_timestamp(stored):
        if stored.tz and kind == "date":  # the day in the shop, not in Greenwich
            values = pc.local_timestamp(values)
        return values.cast(pa.timestamp("us"), safe=False)
    if pa.types.is_date(stored):
        return values.cast(pa.date32())
    return values if engine_reads(stored) and stored != pa.large_string() else values.cast(pa.string())


def without_empty_rows(extract: Extract) -> Extract:
    filled = [
        F.btrim(name, F.lit(BLANKS)) != "" if isinstance(stored, StringType) else F.col(name).isNotNull()
        for name, stored in sorted(extract.types.items(), key=lambda item: isinstance(item[1], StringType))
    ]
    return replace(extract, frame=extract.frame.where(reduce(or_, filled)))
