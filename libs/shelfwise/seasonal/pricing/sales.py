"""The distribution of each period's sales, counted in lots so that a large stock needs few levels."""

import math

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled
from shelfwise.seasonal.pricing.lanes import WIDTH, aligned, filled, if_above, load, padded, store, total

NEGLIGIBLE = 1e-11
POISSON_BELOW = 1e-7  # a smaller dispersion changes nothing but the rounding error
MOST_COUNTED = 5000  # the largest stock for which every number of units sold is taken in turn
_NOTHING = (
    1e-14  # smaller probabilities are stored as zero, so that their products are never subnormal and slow
)
_LEAST_LOG = -600.0  # a smaller probability is too near underflow to start a recurrence


@compiled()
def _chance(units: float, mean: float, dispersion: float) -> float:
    if dispersion < POISSON_BELOW:
        return math.exp(units * math.log(mean) - mean - math.lgamma(units + 1))
    size, odds = 1 / dispersion, dispersion * mean
    ways = math.lgamma(units + size) - math.lgamma(size) - math.lgamma(units + 1)
    return math.exp(ways + units * math.log(odds) - (units + size) * math.log1p(odds))


@compiled(error_model="numpy")
def _fill(row: FloatArray, mean: float, dispersion: float, stock: int) -> int:
    """Add one distribution to a row (level,) of zeros, and return one past the last level written."""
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
    mass, level = 0.0, 0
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
        mass += chance
        if units > mean and chance < NEGLIGIBLE:
            break
        chance *= mean * shrink * (1 + dispersion * units) / (units + 1)
        units += width
    if units >= stock and mass < 1:
        row[levels] += 1 - mass
        return levels + 1
    for written in range(level + 2):
        row[written] /= mass
    return level + 2


@compiled()
def _by_blocks(means: FloatArray, dispersion: float, stock: int, chances: FloatArray, ends: IntArray) -> None:
    """Tabulate each state apart, over the range in which its sales lie."""
    periods, prices, states = means.shape
    for t in range(periods):
        for price in range(prices):
            for state in range(states):
                end = _fill(chances[t, price, :, state], means[t, price, state], dispersion, stock)
                ends[t, price] = max(ends[t, price], end)


@compiled(error_model="numpy")
def _by_units(
    odds: FloatArray, chance: FloatArray, dispersion: float, stock: int, chances: FloatArray, ends: IntArray
) -> None:
    """Tabulate all states at once, by recurrence from the `chance` (period, price, state) of selling nothing."""
    periods, prices, levels, states = chances.shape
    per_unit = (levels - 1) / stock
    for t in range(periods):
        for price in range(prices):
            end = 0
            # The strongest states come first, since they reach the highest level.
            for block in range(states - WIDTH, -1, -WIDTH):
                now, rate = load(chance, (t, price, block)), load(odds, (t, price, block))
                here, above, rest, level = filled(0.0), filled(0.0), filled(1.0), 0
                for units in range(stock):
                    place = units * per_unit
                    if place >= level + 1:
                        store(chances, (t, price, level, block), if_above(here, _NOTHING, here, 0.0))
                        here, above, level = above, filled(0.0), level + 1
                        if level >= end and total(rest) < NEGLIGIBLE:
                            break
                    here += now * (level + 1 - place)
                    above += now * (place - level)
                    rest = rest - now
                    now = if_above(now, 1e-280, now, 0.0) * (rate * ((1 + dispersion * units) / (units + 1)))
                store(chances, (t, price, level, block), if_above(here, _NOTHING, here, 0.0))
                above += rest
                store(chances, (t, price, level + 1, block), if_above(above, _NOTHING, above, 0.0))
                for earlier in range(block + WIDTH, states, WIDTH):
                    for unset in range(ends[t, price], level + 2):
                        store(chances, (t, price, unset, earlier), filled(0.0))
                ends[t, price], end = level + 2, level


def sales_chances(
    means: FloatArray, dispersion: float, stock: int, levels: int
) -> tuple[FloatArray, IntArray]:
    """Tabulate the probability of selling each number of lots, (period, price, level, state).

    A lot is stock / levels units, and the last level is a sell-out. Demand that falls between two levels is
    split between them, which keeps its mean. The second result, (period, price), is the level from which all the
    probabilities are negligible, and are not set. States that sell nothing pad the last axis to whole lanes.
    """
    states, periods, prices = means.shape
    rates = np.zeros((periods, prices, padded(states)))
    rates[..., :states] = means.transpose(1, 2, 0)
    chances = aligned(periods, prices, levels + 1, padded(states))
    ends = np.zeros((periods, prices), dtype=np.int64)
    logs = -rates if dispersion < POISSON_BELOW else np.log1p(dispersion * rates) / -dispersion
    if stock <= MOST_COUNTED and logs.min() > _LEAST_LOG:
        dispersion *= dispersion >= POISSON_BELOW
        _by_units(rates / (1 + dispersion * rates), np.exp(logs), dispersion, stock, chances, ends)
    else:
        chances.fill(0)
        _by_blocks(rates, dispersion, stock, chances, ends)
    return chances, ends
