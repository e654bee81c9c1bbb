"""A partition's inputs, kept so that the review app can work it again with no engine.

Each input is stored as an Arrow table, never a pickle. It is filed under those of the partition's key columns
that it has, so an input that many partitions share is stored once.
"""

import base64
import json
from collections.abc import Iterator, Mapping

import pandas as pd
import pyarrow as pa

_COMPRESSED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


def part_of(key: Mapping[str, str]) -> str:
    return json.dumps(dict(sorted(key.items())))


def pack(name: str, frame: pd.DataFrame, parts: Mapping[str, slice]) -> Iterator[tuple[str, str, str]]:
    """Rows of SAVED_INPUTS for the slices of one input."""
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    for part, span in {"": slice(0, 0), **parts}.items():
        yield name, part, as_text(table[span], _COMPRESSED)


def as_text(table: pa.Table, options: pa.ipc.IpcWriteOptions) -> str:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=options) as stream:
        stream.write_table(table)
    return base64.b64encode(sink.getvalue()).decode()


def unpack(data: str) -> pd.DataFrame:
    return pa.ipc.open_stream(base64.b64decode(data)).read_pandas()
