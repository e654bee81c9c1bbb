"""What a quantity of one product is worth, and the best quantity, when its demand is in doubt.

An `item` is one record of `Shelf.items`. Its mean demand is lognormal under the expected model, and gamma under
the stochastic one, which makes its units negative binomial.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.kernels import helper
from shelfwise.compiling import compiled

EXACT_POISSON_BELOW = 40.0  # above it the search approximates; reported figures never do
_REACH, _STEPS = 7.0, 64  # of the normal table: its standard deviations either way, and its steps in each


def _normal_cubics() -> FloatArray:
    """(step, 4) the coefficients of each step's Hermite cubic, highest power first."""
    z = np.arange(2 * _REACH * _STEPS + 2) / _STEPS - _REACH
    below, slope = ndtr(z), np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / _STEPS
    rise, left, right = np.diff(below), slope[:-1], slope[1:]
    return np.column_stack([left + right - 2 * rise, 3 * rise - 2 * left - right, left, below[:-1]])


_CUBICS = _normal_cubics()


@helper()
def _normal_below(z: float) -> float:
    """Cubic interpolation in a table, which is within 1e-10 and several times faster than `erfc`."""
    place = ((min(z, _REACH) if z > -_REACH else -_REACH) + _REACH) * _STEPS
    at = int(place)
    part = place - at
    return _CUBICS[at, 3] + part * (_CUBICS[at, 2] + part * (_CUBICS[at, 1] + part * _CUBICS[at, 0]))


@helper()
def _normal_exceeded(chance: float) -> float:
    """Tukey's approximation to the normal quantile that is exceeded with this chance."""
    return 4.91 * ((1 - chance) ** 0.14 - chance**0.14)


@helper()
def _gamma_below(shape: float, x: float) -> float:
    """Wilson and Hilferty's cube-root approximation to the gamma distribution."""
    return _normal_below(((x / shape) ** (1 / 3) - 1 + 1 / (9 * shape)) * 3 * math.sqrt(shape))


@helper(error_model="numpy")
def _count_up(demand: float, spread: float, most: int, chance: float) -> tuple[int, float]:
    """Take up to `most` units while each is likelier than `chance` to sell. Return them and their mean sales."""
    excess = spread * spread
    mass = math.exp(-math.log1p(excess * demand) / excess if spread else -demand)
    odds, tail, units, sold = demand / (1 + excess * demand), 1 - mass, 0, 0.0
    while units < most and tail > chance:
        sold += tail
        mass *= odds * (1 + excess * units) / (units + 1)
        tail -= mass
        units += 1
    return units, sold


@compiled()
def counted_sales(units: int, demand: float, spread: float) -> float:
    """A fast stand-in for `capped_sales` in the compiled search, which cannot call SciPy."""
    if units <= 0 or demand <= 0:
        return 0.0
    if demand < EXACT_POISSON_BELOW:
        return _count_up(demand, spread, units, 1e-11)[1]
    if spread:  # a gamma of the same mean and variance
        shape = 1 / (spread * spread + 1 / demand)
        x = units * shape / demand
        return demand * _gamma_below(shape + 1, x) + units * (1 - _gamma_below(shape, x))
    mass = math.exp(units * math.log(demand) - demand - math.lgamma(units + 1.0))
    return demand - (demand - units) * _gamma_below(units + 1.0, demand) - demand * mass


@helper()
def _spread(item: Any, demand: float) -> float:
    """Demand that a change of range brings has a doubt of its own."""
    moved = item.shift_doubt * (1 - item.usual / demand) if demand > item.usual else 0.0
    return math.sqrt(item.spread * item.spread + moved * moved)


@helper()
def _sigma(item: Any, spread: float) -> float:
    """The standard deviation of the log of a lognormal."""
    if spread != item.last_spread:
        item.last_spread, item.sigma = spread, math.sqrt(math.log1p(spread * spread))
    return item.sigma


@helper()
def _sales(item: Any, units: int, demand: float, spread: float) -> float:
    """The search asks for the same quantity or the next again and again, so the last odd and even ones are kept."""
    if units <= 0 or demand <= 0 or not (spread or item.stochastic):
        return min(units, demand)
    at = (units if item.pack == 1 else units // item.pack) & 1
    if units != item.tried_units[at] or demand != item.tried_demand[at] or spread != item.tried_spread[at]:
        if item.stochastic:
            sold = counted_sales(units, demand, spread)
        else:
            sigma = _sigma(item, spread)
            z = math.log(units / demand) / sigma
            sold = demand * _normal_below(z - sigma / 2) + units * _normal_below(-z - sigma / 2)
        item.tried_units[at], item.tried_demand[at], item.tried_spread[at] = units, demand, spread
        item.tried_sales[at] = sold
    return item.tried_sales[at]


@helper()
def _value(item: Any, units: int, sold: float) -> float:
    return item.reward * sold - item.leftover * (units - sold) - item.supply_price * units + item.loyalty


@compiled()
def worth(item: Any, units: int, demand: float) -> float:
    """The product's part of the objective, net of its supply price and of any hurdle."""
    return _value(item, units, _sales(item, units, demand, _spread(item, demand))) if units else 0.0


@helper()
def _quantity(item: Any, demand: float, spread: float, chance: float, most: int) -> int:
    """The most whole packs within `most` in which the last one's mean unit is likelier than `chance` to sell."""
    if chance != item.chance:
        item.chance, item.quantile = chance, _normal_exceeded(chance)
    z = item.quantile
    if item.stochastic and demand < EXACT_POISSON_BELOW:
        units = _count_up(demand, spread, item.cap, chance)[0]
    elif item.stochastic and spread:
        ninth = (spread * spread + 1 / demand) / 9
        units = int(demand * max(1 - ninth + z * math.sqrt(ninth), 0.0) ** 3 + 0.5)
    elif item.stochastic:
        units = int(demand + z * math.sqrt(demand) + (z * z - 1) / 6 + 0.5)
    elif spread:
        sigma = _sigma(item, spread)
        units = int(demand * math.exp(sigma * (z - sigma / 2)))
    else:
        units = math.ceil(demand - chance)
    if item.pack > 1:
        units -= units % item.pack
    if units >= most or (item.pack == 1 and (item.stochastic or not spread)):
        return min(units, most)
    more = _sales(item, units + item.pack, demand, spread) - _sales(item, units, demand, spread)
    return min(units + item.pack * (more > chance * item.pack), most)


@helper()
def best_units(item: Any, demand: float, charge: float) -> int:
    """The newsvendor's quantity for a carried product, when each unit is charged for its budget."""
    overage, stake = item.leftover + item.supply_price + charge, item.reward + item.leftover
    if overage >= stake or demand <= 0:
        return item.display
    chance, most = max(overage / stake, 1e-4), item.cap  # a unit pays if it is more likely than this to sell
    if item.spread:
        most = _quantity(item, demand * (1 + item.safety), 0.0, chance, most)
    return max(item.display, _quantity(item, demand, _spread(item, demand), chance, most))


@helper()
def surplus(item: Any, demand: float) -> float:
    """What a carried product earns at its best quantity, after paying for its budgets and its place."""
    units = best_units(item, demand, item.charge)
    return worth(item, units, demand) - item.charge * units - item.rent
