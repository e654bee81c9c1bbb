"""Bounds on what one row can do to a fit.

The bounds are wide, so that ordinary data is fitted as it would be without them.
"""

import numpy as np
from scipy.special import xlogy

from shelfwise.arrays import BoolArray, FloatArray, IntArray

LIMIT = 4.0  # in standard deviations: a residual beyond this no longer counts in full
TIMES = 3.0  # how far the largest of some peers may lie above the next
FEWEST_PEERS = 3
SPARE_UNITS = 10.0  # by chance, a slow seller's best sales may exceed its others by this much


def runner_up(values: FloatArray, groups: IntArray | None = None) -> FloatArray:
    """Return the second largest value in each row's group, or infinity if the group has under three rows.

    >>> runner_up(np.array([4.0, 900, 6, 1]), np.array([0, 0, 0, 1])).tolist()
    [6.0, 6.0, 6.0, inf]
    """
    groups = np.zeros(len(values), dtype=np.int64) if groups is None else groups
    sizes = np.bincount(groups)
    ranked = values[np.lexsort((values, groups))]
    return np.where(sizes[groups] >= FEWEST_PEERS, ranked[np.maximum(sizes.cumsum() - 2, 0)[groups]], np.inf)


def capped(values: FloatArray, groups: IntArray | None = None, slack: float = 0.0) -> FloatArray:
    """Cut each group's largest value to TIMES the next largest, plus `slack`. A peak that recurs is kept.

    >>> capped(np.array([4.0, 900, 6])).tolist(), capped(np.array([4.0, 900, 800])).tolist()
    ([4.0, 18.0, 6.0], [4.0, 900.0, 800.0])
    """
    return np.minimum(values, TIMES * runner_up(values, groups) + slack)


def isolated(values: FloatArray, gap: float) -> BoolArray:
    """Flag a value that lies more than `gap` above or below all the others."""
    return (values > runner_up(values) + gap) | (-values > runner_up(-values) + gap)


def deviance(units: FloatArray, mean: FloatArray, dispersion: FloatArray | float) -> FloatArray:
    """Return the squared deviance residuals of counts whose variance is mean + dispersion * mean^2.

    Unlike Pearson's residuals, these are close to standard normal even for a slow seller.
    """
    size = 1 / dispersion
    return 2 * (xlogy(units, units / mean) - (units + size) * np.log((units + size) / (mean + size)))


def huber_weights(units: FloatArray, mean: FloatArray, dispersion: float) -> FloatArray:
    """Return the weights under which no count pulls harder than one that is LIMIT deviations from its mean."""
    allowed = LIMIT * np.sqrt(mean * (1 + dispersion * mean))
    return allowed / np.maximum(np.abs(units - mean), allowed)
