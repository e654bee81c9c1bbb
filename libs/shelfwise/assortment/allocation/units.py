"""Whole units for a given range: the paper's allocation LP, solved greedily at the budgets' shadow prices.

An `item` is one record of `Shelf.items`; a `block` is the indices of the products of some whole categories.
"""

import heapq
import math
from typing import Any

from numba import njit

from shelfwise.arrays import IntArray
from shelfwise.assortment.allocation.shelf import Shelf

EXACT_POISSON_BELOW = 40.0  # above it the search approximates; reported figures never do


@njit(cache=True, nogil=True)
def _poisson_sales(units: int, demand: float) -> float:
    """A fast stand-in for `capped_sales` in the compiled search, which cannot call SciPy."""
    if units <= 0 or demand <= 0:
        return 0.0
    if demand < EXACT_POISSON_BELOW:
        mass = math.exp(-demand)
        tail, sold = 1 - mass, 0.0
        for k in range(1, min(units, 150) + 1):
            sold += tail
            mass *= demand / k
            tail -= mass
        return sold
    shape = units + 1.0  # Wilson and Hilferty's cube root gives P(d > units)
    z = ((demand / shape) ** (1 / 3) - 1 + 1 / (9 * shape)) * 3 * math.sqrt(shape)
    mass = math.exp(units * math.log(demand) - demand - math.lgamma(shape))
    return demand - (demand - units) * 0.5 * math.erfc(-z / math.sqrt(2)) - demand * mass


@njit(cache=True, nogil=True)
def worth(item: Any, units: int, demand: float) -> float:
    """The product's part of the objective, net of its supply price."""
    if units == 0:
        return 0.0
    sold = _poisson_sales(units, demand) if item.stochastic else min(units, demand)
    return item.reward * sold - item.leftover * (units - sold) - item.supply_price * units + item.loyalty


@njit(cache=True, nogil=True)
def best_units(item: Any, demand: float, charge: float) -> int:
    """The newsvendor's quantity for a carried product, when each unit is charged for its budget."""
    overage, stake = item.leftover + item.supply_price + charge, item.reward + item.leftover
    if overage >= stake or demand <= 0:
        return item.display
    chance = max(overage / stake, 1e-4)  # a unit pays if it is more likely than this to sell
    if not item.stochastic:
        units = math.ceil(demand - chance)
    elif demand < EXACT_POISSON_BELOW:
        mass = math.exp(-demand)
        tail, units = 1 - mass, 0
        while tail > chance:
            units += 1
            mass *= demand / units
            tail -= mass
    else:
        z = 4.91 * ((1 - chance) ** 0.14 - chance**0.14)  # Tukey's normal quantile
        units = int(demand + z * math.sqrt(demand) + (z * z - 1) / 6 + 0.5)
    return max(item.display, min(units, item.cap))


@njit(cache=True, nogil=True)
def forecast(shelf: Shelf, c: int) -> None:
    """Set the demand for category `c` from what is offered."""
    items, category, ranked, starts = shelf.items, shelf.categories[c], shelf.ranked, shelf.list_starts
    total = 1.0
    for j in range(category.start, category.end):
        total += items[j].attraction * items[j].offered
    share = category.logit_shoppers / total
    for j in range(category.start, category.end):
        items[j].demand = share * items[j].attraction * items[j].offered * items[j].per_choice
    for k in range(category.first_list, category.end_list):
        for place in range(starts[k], starts[k + 1]):
            item = items[ranked[place]]
            if item.offered:
                item.demand += shelf.shoppers[k] * item.per_choice
                break


@njit(cache=True, nogil=True, inline="always")
def stock(item: Any, units: int, categories: Any, slack: Any) -> None:
    """Set a product's units, and with them the range and what is left of its budgets."""
    for slot in range(4):
        slack[item.budgets[slot]] -= (units - item.units) * item.cost
    categories[item.category].size += int(units > 0) - int(item.offered)
    item.units, item.offered = units, units > 0


@njit(cache=True, nogil=True, inline="always")
def _room(item: Any, slack: Any) -> float:
    budgets = item.budgets
    return min(slack[budgets[0]], slack[budgets[1]], slack[budgets[2]], slack[budgets[3]])


@njit(cache=True, nogil=True)
def _merit(item: Any, fewer: int, more: int) -> float:
    """Return what the units between two quantities earn, relative to the budget that they use."""
    gain = worth(item, more, item.demand) - worth(item, fewer, item.demand)
    # Equally good products share a shortage in proportion to their demand.
    evenness = 1 - 1e-6 * min(2.0, more / (item.demand + 1e-9))
    return gain * evenness / ((more - fewer) * (item.charge + 0.01 * item.cost + 1e-12))


@njit(cache=True, nogil=True)
def _stride(item: Any) -> int:
    """Return how many units to add or remove in one step. Units this close together have nearly equal merit."""
    return max(1, int(math.sqrt(item.demand) / 4 if item.stochastic else item.demand / 10))


@njit(cache=True, nogil=True)
def _one_fewer(item: Any) -> int:
    return item.units - 1 if item.units > item.display else 0


@njit(cache=True, nogil=True)
def trim(shelf: Shelf, block: IntArray, locked: int) -> bool:
    """Remove the units, and then the products, of lowest merit until the budgets hold. Return whether they do."""
    items, categories, slack = shelf.items, shelf.categories, shelf.slack
    queue = [(0.0, 0)][:0]
    for j in block:
        if items[j].offered and j != locked and items[j].cost > 0 and _room(items[j], slack) < 0:
            heapq.heappush(queue, (_merit(items[j], _one_fewer(items[j]), items[j].units), j))
    stale = set(block[:0])
    while queue:
        j = heapq.heappop(queue)[1]
        item, excess = items[j], -_room(items[j], slack)
        if excess <= 0:
            continue
        if item.units > item.display:
            step = _stride(item) if item.stochastic or item.units <= item.demand else 1
            step = min(step, math.ceil(excess / item.cost), item.units - item.display)
            stock(item, item.units - step, categories, slack)
            heapq.heappush(queue, (_merit(item, _one_fewer(item), item.units), j))
        elif not item.must and categories[item.category].size > categories[item.category].fewest:
            stock(item, 0, categories, slack)
            stale.add(item.category)
    for c in stale:
        forecast(shelf, c)
    return slack.min() >= 0


@njit(cache=True, nogil=True)
def fill(shelf: Shelf, block: IntArray, locked: int) -> float:
    """Spend the remaining budget on the units of highest merit in the range. Return the block's value."""
    items, categories, slack = shelf.items, shelf.categories, shelf.slack
    queue = [(0.0, 0)][:0]
    for j in block:
        item = items[j]
        if item.offered and j != locked and item.units < item.cap and _room(item, slack) >= item.cost:
            heapq.heappush(queue, (-_merit(item, item.units, item.units + 1), j))
    while queue:
        j = heapq.heappop(queue)[1]
        item = items[j]
        step = min(_stride(item), best_units(item, item.demand, 0.0) - item.units)
        if not item.stochastic:
            step = min(step, max(1, int(item.demand) - item.units))
        if step * item.cost > _room(item, slack):
            step = int(_room(item, slack) / item.cost)
        if step > 0:
            stock(item, item.units + step, categories, slack)
            heapq.heappush(queue, (-_merit(item, item.units, item.units + 1), j))
    total = 0.0
    for j in block:
        total += worth(items[j], items[j].units, items[j].demand)
    return total
