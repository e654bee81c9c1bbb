"""A partition's inputs, kept so that the review app can work it again with no engine.

Each is an Arrow table, so numbers and text only, stored under the part of the partition's key that it has.
"""

import base64
import json
from collections.abc import Iterator, Mapping

import pandas as pd
import pyarrow as pa

from shelfwise_jobs.runtime.tables.contracts import Column, Table

SAVED_INPUTS = Table(
    "workings",
    "What the optimiser was given, for what-ifs in the review app. Every run adds its own.",
    (
        Column("input", "text", "The input's name."),
        Column("part", "text", "The partition's key, as JSON; empty for the input's columns alone."),
        Column("data", "text", "The rows: an Arrow stream, in base 64."),
    ),
)
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


def part_of(key: Mapping[str, str]) -> str:
    return json.dumps(dict(sorted(key.items())))


def pack(name: str, frame: pd.DataFrame, parts: Mapping[str, slice]) -> Iterator[tuple[str, str, str]]:
    """Rows of WORKINGS for the slices of one input."""
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    for part, span in {"": slice(0, 0), **parts}.items():
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema, options=_COMPRESSED) as stream:
            stream.write_table(table[span])
        yield name, part, base64.b64encode(sink.getvalue()).decode()


def unpack(data: str) -> pd.DataFrame:
    return pa.ipc.open_stream(base64.b64decode(data)).read_pandas()
