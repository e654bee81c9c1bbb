"""The words and the interval with which every job makes a promise."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from shelfwise.arrays import FloatArray

EVIDENCE = ("assumed", "observed", "tested")  # weakest first, which is also their order as text
INTERVAL = (0.1, 0.9)
_ENOUGH = 50  # draws, for their own quantiles


def interval(draws: FloatArray) -> tuple[float, float]:
    """The 80% interval of one more draw. Of few, it is Student's.

    >>> [round(end, 1) for end in interval(np.arange(101.0))]
    [10.0, 90.0]
    """
    low, high = intervals(draws[None])[:, 0]
    return float(low), float(high)


def intervals(draws: FloatArray) -> FloatArray:
    """(low and high, case): the `interval` of each row of `draws` (case, draw)."""
    count = draws.shape[1]
    if count >= _ENOUGH or count == 1:
        return np.quantile(draws, INTERVAL, axis=1)
    return draws.mean(axis=1) + stdtrit(count - 1, INTERVAL)[:, None] * draws.std(axis=1, ddof=1)


@lru_cache(100_000)
def even_normals(name: str, count: int, parts: int = 1) -> FloatArray:
    """Evenly spread standard normals for each part of the draws, in an order that is the same wherever the name is.

    Partitions that are worked apart so share the errors that they have in common.

    >>> even_normals("chain", 16, 2).reshape(2, -1).std(axis=1).round(6).tolist()
    [1.0, 1.0]
    """
    rng, spread = np.random.default_rng([2, *name.encode()]), ndtri((np.arange(count) + 0.5) / count)
    return np.concatenate([rng.permutation(spread) for _ in range(parts)]) / spread.std()
