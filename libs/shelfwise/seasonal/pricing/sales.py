"""The distribution of each period's sales, counted in lots so that a large stock needs few levels."""

import math

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled

NEGLIGIBLE = 1e-11
POISSON_BELOW = 1e-7  # a smaller dispersion changes nothing but the rounding error


@compiled()
def _chance(units: float, mean: float, dispersion: float) -> float:
    if dispersion < POISSON_BELOW:
        return math.exp(units * math.log(mean) - mean - math.lgamma(units + 1))
    size, odds = 1 / dispersion, dispersion * mean
    ways = math.lgamma(units + size) - math.lgamma(size) - math.lgamma(units + 1)
    return math.exp(ways + units * math.log(odds) - (units + size) * math.log1p(odds))


@compiled(error_model="numpy")
def _fill(row: FloatArray, mean: float, dispersion: float, stock: int) -> int:
    """Write one distribution into row (level,), and return one past the last level written."""
    levels = len(row) - 1
    if mean < NEGLIGIBLE:
        row[0] = 1.0
        return 1
    per_unit = levels / stock
    spread = math.sqrt(mean + dispersion * mean * mean)
    widest = int(min(spread / 6, 0.5 / per_unit))
    shrink = 1 / (1 + dispersion * mean)
    units = int(max(0.0, mean - 8 * spread))
    chance = _chance(float(units), mean, dispersion)
    total, level = 0.0, 0
    while units < stock:
        # Where the distribution is smooth, a block of units takes the probability at its middle times its
        # width.
        width = min(widest, units // 16, stock - units) if widest > 1 and units >= 32 else 1
        middle = units + (width - 1) / 2
        if widest > 1:
            chance = width * _chance(middle, mean, dispersion)
        place = middle * per_unit
        level = int(place)
        row[level] += chance * (level + 1 - place)
        row[level + 1] += chance * (place - level)
        total += chance
        if units > mean and chance < NEGLIGIBLE:
            break
        chance *= mean * shrink * (1 + dispersion * units) / (units + 1)
        units += width
    if units >= stock and total < 1:
        row[levels] += 1 - total
        return levels + 1
    for filled in range(level + 2):
        row[filled] /= total
    return level + 2


@compiled()
def sales_chances(
    means: FloatArray, dispersion: float, stock: int, levels: int
) -> tuple[FloatArray, IntArray]:
    """Tabulate the probability of selling each number of lots, (period, price, state, level).

    A lot is stock / levels units, and the last level is a sell-out. Demand that falls between two levels is
    split between them, which keeps its mean. The second result, (period, price, state), is the level from
    which all the probabilities are zero.
    """
    states, periods, prices = means.shape
    chances = np.zeros((periods, prices, states, levels + 1))
    ends = np.zeros((periods, prices, states), dtype=np.int64)
    for t in range(periods):
        for price in range(prices):
            for state in range(states):
                mean = means[state, t, price]
                ends[t, price, state] = _fill(chances[t, price, state], mean, dispersion, stock)
    return chances, ends
