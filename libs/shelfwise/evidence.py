"""The words and the interval with which every job makes a promise."""

import numpy as np
from scipy.special import stdtrit

from shelfwise.arrays import FloatArray

EVIDENCE = ("assumed", "observed", "tested")  # weakest first, which is also their order as text
INTERVAL = (0.1, 0.9)
_ENOUGH = 50  # draws, for their own quantiles


def interval(draws: FloatArray) -> tuple[float, float]:
    """The 80% interval of one more draw. Of few, it is Student's.

    >>> [round(end, 1) for end in interval(np.arange(101.0))]
    [10.0, 90.0]
    """
    if len(draws) >= _ENOUGH or len(draws) == 1:
        low, high = np.quantile(draws, INTERVAL)
    else:
        low, high = draws.mean() + stdtrit(len(draws) - 1, INTERVAL) * draws.std(ddof=1)
    return float(low), float(high)
