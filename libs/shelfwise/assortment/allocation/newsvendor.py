"""What a quantity of one product is worth, and the best quantity, when its demand is in doubt.

An `item` is one record of `Shelf.items`. Its mean demand is lognormal under the expected model, and gamma under
the stochastic one, which makes its units negative binomial.
"""

import math
from typing import Any

from shelfwise.compiling import compiled

EXACT_POISSON_BELOW = 40.0  # above it the search approximates; reported figures never do


@compiled()
def _normal_below(z: float) -> float:
    return 0.5 * math.erfc(-z / math.sqrt(2))


@compiled()
def _normal_exceeded(chance: float) -> float:
    """Tukey's approximation to the normal quantile that is exceeded with this chance."""
    return 4.91 * ((1 - chance) ** 0.14 - chance**0.14)


@compiled()
def _gamma_below(shape: float, x: float) -> float:
    """Wilson and Hilferty's cube-root approximation to the gamma distribution."""
    return _normal_below(((x / shape) ** (1 / 3) - 1 + 1 / (9 * shape)) * 3 * math.sqrt(shape))


@compiled(error_model="numpy")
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


@compiled()
def _spread(item: Any, demand: float) -> float:
    """Demand that a change of range brings has a doubt of its own."""
    moved = item.shift_doubt * (1 - item.usual / demand) if demand > item.usual else 0.0
    return math.sqrt(item.spread * item.spread + moved * moved)


@compiled()
def _sales(item: Any, units: int, demand: float, spread: float) -> float:
    if item.stochastic:
        return counted_sales(units, demand, spread)
    if not spread or demand <= 0 or units <= 0:
        return min(units, demand)
    sigma = math.sqrt(math.log1p(spread * spread))
    z = math.log(units / demand) / sigma
    return demand * _normal_below(z - sigma / 2) + units * _normal_below(-z - sigma / 2)


@compiled()
def worth(item: Any, units: int, demand: float) -> float:
    """The product's part of the objective, net of its supply price and of any hurdle."""
    if units == 0:
        return 0.0
    sold = _sales(item, units, demand, _spread(item, demand))
    return item.reward * sold - item.leftover * (units - sold) - item.supply_price * units + item.loyalty


@compiled()
def _quantity(item: Any, demand: float, spread: float, chance: float) -> int:
    """The most whole packs in which the mean unit of the last is likelier than `chance` to sell."""
    if item.stochastic and demand < EXACT_POISSON_BELOW:
        units = _count_up(demand, spread, item.cap, chance)[0]
    elif item.stochastic and spread:
        ninth = (spread * spread + 1 / demand) / 9
        units = int(demand * max(1 - ninth + _normal_exceeded(chance) * math.sqrt(ninth), 0.0) ** 3 + 0.5)
    elif item.stochastic:
        z = _normal_exceeded(chance)
        units = int(demand + z * math.sqrt(demand) + (z * z - 1) / 6 + 0.5)
    elif spread:
        sigma = math.sqrt(math.log1p(spread * spread))
        units = int(demand * math.exp(sigma * (_normal_exceeded(chance) - sigma / 2)))
    else:
        units = math.ceil(demand - chance)
    if item.pack == 1 and (item.stochastic or not spread):
        return units
    units -= units % item.pack
    more = _sales(item, units + item.pack, demand, spread) - _sales(item, units, demand, spread)
    return units + item.pack * (more > chance * item.pack)


@compiled()
def best_units(item: Any, demand: float, charge: float) -> int:
    """The newsvendor's quantity for a carried product, when each unit is charged for its budget."""
    overage, stake = item.leftover + item.supply_price + charge, item.reward + item.leftover
    if overage >= stake or demand <= 0:
        return item.display
    chance = max(overage / stake, 1e-4)  # a unit pays if it is more likely than this to sell
    units = _quantity(item, demand, _spread(item, demand), chance)
    if item.spread:
        units = min(units, _quantity(item, demand * (1 + item.safety), 0.0, chance))
    return max(item.display, min(units, item.cap))


@compiled()
def surplus(item: Any, demand: float) -> float:
    """What a carried product earns at its best quantity, after paying for its budgets and its place."""
    units = best_units(item, demand, item.charge)
    return worth(item, units, demand) - item.charge * units - item.rent
