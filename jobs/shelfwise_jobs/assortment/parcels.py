"""Frames packed into a few rows of text, for what goes through the engine only to reach another partition.

The engine and the runner pay for every row and column, and the rounds would send the same ones again and again.
"""

import base64

import numpy as np
import pandas as pd
import pyarrow as pa

from shelfwise_jobs.runtime.partitions.dealing import PACKED
from shelfwise_jobs.runtime.partitions.saved_inputs import as_text
from shelfwise_jobs.runtime.tables.contracts import Table, working_table

_ROWS = 2000  # in a parcel, since Parquet readers take thousands of parcels at a time
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def parcel_table(name: str, **labels: type) -> Table:
    return working_table(name, labels | {"number": int, PACKED: int, "parcel": str})


def parcels(frame: pd.DataFrame, **address: np.ndarray) -> pd.DataFrame:
    """The columns of `parcel_table`. One `address` (row,) may be given: its values part the rows, and label them."""
    table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1).replace_schema_metadata()
    group, labels = pd.factorize(*address.values()) if address else (np.zeros(len(frame), int), [None])
    table, sizes = table.take(np.argsort(group, kind="stable")), np.bincount(group, minlength=len(labels))
    rows = [
        (*[label] * len(address), first, count, as_text(table.slice(end - size + first, count), _COMPRESSED))
        for label, size, end in zip(labels, sizes, sizes.cumsum(), strict=True)
        for first in range(0, max(int(size), 1), _ROWS)
        for count in [min(size - first, _ROWS)]
    ]
    return pd.DataFrame(rows, columns=[*address, "number", PACKED, "parcel"])


def opened(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows in one or more parcels. Those of one frame and address keep their order."""
    texts = rows["parcel"].to_numpy()[np.argsort(rows["number"].to_numpy(), kind="stable")]
    options = pa.ipc.IpcReadOptions(use_threads=False)
    tables = [pa.ipc.open_stream(base64.b64decode(text), options=options).read_all() for text in texts]
    return pa.concat_tables(tables, promote_options="permissive").to_pandas(use_threads=False)
