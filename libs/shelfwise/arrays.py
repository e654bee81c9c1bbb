"""Names for the array types used throughout, and reading an array from a frame."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def optional_column(rows: pd.DataFrame, name: str) -> FloatArray:
    """(row,) with NaN where a value, or the whole column, is absent."""
    return rows[name].to_numpy(np.float64, na_value=np.nan) if name in rows else np.full(len(rows), np.nan)
