"""Hashes of rows, whole columns at a time. Reviews store them, so they are part of the stored format."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]
_BATCH = 1 << 16  # texts held as Python objects at once
_DECIMALS = 6


def encoded(column: pa.ChunkedArray) -> pa.DictionaryArray:
    return column.cast(pa.string()).fill_null("").combine_chunks().dictionary_encode()


def hash_texts(column: pa.DictionaryArray) -> Hashes:
    texts = column.dictionary
    hashes = np.empty(len(texts), np.uint64)
    for start in range(0, len(texts), _BATCH):
        batch = texts.slice(start, _BATCH).to_numpy(zero_copy_only=False)
        hashes[start : start + _BATCH] = pd.util.hash_array(batch, categorize=False)
    by_row: Hashes = hashes[column.indices.to_numpy()]
    return by_row


def hash_numbers(values: NDArray[np.float64]) -> Hashes:
    """Rounded first, so that noise in the last bits is no change."""
    return (np.nan_to_num(values.round(_DECIMALS), nan=-1.0) + 0.0).view(np.uint64)


def combine(columns: Iterable[Hashes]) -> Hashes:
    """One hash a row, by the SplitMix64 finaliser. The order of the columns counts."""
    mixed = np.zeros(1, np.uint64)
    for column in columns:
        mixed = (mixed ^ column) + np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        mixed ^= mixed >> np.uint64(31)
    return mixed


def recommendation_ids(rows: pa.Table, keys: Iterable[str]) -> NDArray[np.int64]:
    return combine(hash_texts(encoded(rows[name])) for name in keys).view(np.int64)
