"""Forecast accuracy, measured the same way in every job."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Score = tuple[str, str, str, float, float]


def _relative(error: float, actual: ArrayLike) -> float:
    total = np.abs(np.asarray(actual, dtype=float)).sum()
    return float(error / total) if total > 0 else float("nan")


def _errors(actual: ArrayLike, forecast: ArrayLike) -> np.ndarray:
    return np.asarray(forecast, dtype=float) - np.asarray(actual, dtype=float)


def wmape(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Total absolute error as a share of the actual total; NaN when that is zero."""
    return _relative(np.abs(_errors(actual, forecast)).sum(), actual)


def bias(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Total over-forecast as a share of the actual total; NaN when that is zero."""
    return _relative(_errors(actual, forecast).sum(), actual)


def rmse(actual: ArrayLike, forecast: ArrayLike) -> float:
    """Root mean squared error; NaN when there is nothing to score."""
    errors = _errors(actual, forecast)
    return float(np.sqrt(np.mean(errors**2))) if errors.size else float("nan")


def score_table(scores: Iterable[Score]) -> pd.DataFrame:
    """Build the frame that every backtest returns: segment, method, metric, value and weight.

    The weight is used to average a value over partitions.
    """
    table = pd.DataFrame(list(scores), columns=["segment", "method", "metric", "value", "weight"])
    return table.astype({"value": float, "weight": float})
