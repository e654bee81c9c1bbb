"""Parquet copies in the scratch folder, for sources that the engine cannot be trusted to read as they are."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from shelfwise_jobs.runtime.engine.places import for_engine
from shelfwise_jobs.runtime.inputs.reading import identifiers, plain
from shelfwise_jobs.runtime.inputs.reading.extract import (
    BLANKS,
    Extract,
    Locate,
    TableRequest,
    first_line,
    nowhere,
)
from shelfwise_jobs.runtime.inputs.reading.storage import engine_can_name, reach
from shelfwise_jobs.runtime.paths import absolute

BATCH_ROWS = 65_536
MAX_INLINE_BYTES = 256 * 2**20  # sent with the query when the scratch folder is of no use
_SIGNED = "[^-+0-9.,' ()e]"  # more than a number, so perhaps a currency


def of_rows(
    request: TableRequest, rows: Iterator[Sequence[str]], places: dict[str, int], locate: Locate = nowhere
) -> Extract:
    """Copy rows of text, a batch at a time."""
    schema = pa.schema([(name, pa.string()) for name in places])
    # Unused fields go at once, so that the width of a file does not decide the memory needed.
    narrow = ([row[i] for i in places.values()] for row in rows)

    def batches() -> Iterator[pa.Table]:
        while batch := list(islice(narrow, BATCH_ROWS)):
            yield pa.table(
                [pa.array(values, pa.string()) for values in zip(*batch, strict=True)], schema=schema
            )

    return of_batches(request, schema, batches(), locate)


def of_batches(
    request: TableRequest, schema: pa.Schema, batches: Iterable[pa.Table], locate: Locate = nowhere
) -> Extract:
    """Copy batches whose columns have contract names. The first serves as the sample."""
    strings = [field.name for field in schema if field.type == pa.string()]
    contract = request.table.expand(schema.names)
    signless = {name for name in strings if contract[name].kind == "money"}

    def checked() -> Iterator[pa.Table]:
        for batch in batches:
            for name in strings:
                if contract[name].kind == "text":
                    identifiers.check_batch(request, name, batch[name], locate)
                elif name in signless and pc.any(pc.match_substring_regex(batch[name], _SIGNED)).as_py():
                    signless.remove(name)
            yield batch

    stream = checked()
    start = list(islice(stream, 2)) or [schema.empty_table()]
    sample = {
        name: sorted(set(pc.utf8_trim(start[0][name], BLANKS).unique().to_pylist()) - {None, ""})
        for name in strings
        if contract[name].kind != "text"
    }
    types = {field.name: field.dataType for field in from_arrow_schema(schema, prefer_timestamp_ntz=True)}
    complete = len(start) == 1
    frame = _store(request, schema, chain(start, stream))
    patterns = plain.patterns(contract, sample) if complete else {}
    return Extract(frame, types, sample, complete, patterns, signless=frozenset(signless))


def _store(request: TableRequest, schema: pa.Schema, batches: Iterable[pa.Table]) -> DataFrame:
    folder, name = (
        for_engine(request.spark, absolute(request.scratch)),
        f"{request.table.name}-{uuid.uuid4().hex}.parquet",
    )
    reached = reach(folder) if engine_can_name(f"{folder}/{name}") else None
    if reached is None:
        return _inline(request, batches)
    store, info = reached
    try:
        store.create_dir(info.path)
        writer = pq.ParquetWriter(f"{info.path}/{name}", schema, filesystem=store)
    except OSError as error:
        raise request.error(
            f"a working copy cannot be written to {folder} ({first_line(error)}). Use a writable folder."
        ) from error
    with writer:
        for batch in batches:
            writer.write_table(batch)
    known = from_arrow_schema(schema, prefer_timestamp_ntz=True)
    return request.spark.read.schema(known).parquet(f"{folder}/{name}")


def _inline(request: TableRequest, batches: Iterable[pa.Table]) -> DataFrame:
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size > MAX_INLINE_BYTES:
            raise request.error(
                f"the table needs a working copy, which cannot be kept in {request.scratch}. Use a folder "
                "that both this process and the engine can reach, with none of []{}*?%# in its path."
            )
    table = pa.concat_tables(held)
    return request.spark.createDataFrame(table, from_arrow_schema(table.schema, prefer_timestamp_ntz=True))
