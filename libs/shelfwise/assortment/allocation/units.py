"""Whole units for a given range: the paper's allocation LP, solved greedily at the budgets' shadow prices.

An `item` is one record of `Shelf.items`; a `block` is the indices of the products of some whole categories.
"""

import math
from typing import Any

import numpy as np

from shelfwise.arrays import IntArray
from shelfwise.assortment.allocation.kernels import helper
from shelfwise.assortment.allocation.mixture import add_class_demand
from shelfwise.assortment.allocation.newsvendor import best_units, worth
from shelfwise.assortment.allocation.queues import length, pop, push
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.compiling import compiled


@helper()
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
    if category.classes:
        add_class_demand(shelf, c)


@helper()
def offer(item: Any, offered: bool, category: Any) -> None:
    """Put a product in or out of the range, whatever its units."""
    change = int(offered) - int(item.offered)
    if change:
        category.size += change
        category.used[0] += change * item.loads[0]
        category.used[1] += change * item.loads[1]
        item.offered = offered


@helper()
def is_legal(category: Any) -> bool:
    """Whether the range obeys the rules on its size, space and changes."""
    fits = category.used[0] <= category.limits[0] and category.used[1] <= category.limits[1]
    return fits and category.fewest <= category.size <= category.most


@helper()
def stock(item: Any, units: int, categories: Any, slack: Any) -> None:
    """Set a product's units, and with them the range and what is left of its budgets."""
    for slot in range(4):
        slack[item.budgets[slot]] -= (units - item.units) * item.cost
    offer(item, units > 0, categories[item.category])
    item.units = units


@helper()
def _room(item: Any, slack: Any) -> float:
    budgets = item.budgets
    return min(slack[budgets[0]], slack[budgets[1]], slack[budgets[2]], slack[budgets[3]])


@helper()
def _merit(item: Any, fewer: int, more: int) -> float:
    """Return what the units between two quantities earn, relative to the budget that they use."""
    gain = worth(item, more, item.demand) - worth(item, fewer, item.demand)
    # Equally good products share a shortage in proportion to their demand.
    evenness = 1 - 1e-6 * min(2.0, more / (item.demand + 1e-9))
    return gain * evenness / ((more - fewer) * (item.charge + 0.01 * item.cost + 1e-12))


@helper()
def _stride(item: Any) -> int:
    """Return how many units to add or remove in one step. Units this close together have nearly equal merit."""
    if item.spread:
        deviation = math.sqrt(item.demand * item.stochastic + (item.spread * item.demand) ** 2)
        units = max(deviation / 4, min(item.demand / 10, abs(item.demand - item.units) / 4))
    else:
        units = math.sqrt(item.demand) / 4 if item.stochastic else item.demand / 10
    return _whole_packs(item, int(units))


@helper()
def _whole_packs(item: Any, units: int) -> int:
    """Round down to whole packs, but to at least one."""
    return max(item.pack, units if item.pack == 1 else units - units % item.pack)


@helper()
def _may_drop(item: Any, category: Any) -> bool:
    changes = category.used[1] - item.loads[1]
    return not item.must and category.size > category.fewest and changes <= category.limits[1]


@helper()
def _one_fewer(item: Any) -> int:
    return item.units - item.pack if item.units > item.display else 0


@compiled()
def trim(shelf: Shelf, block: IntArray, locked: int) -> bool:
    """Remove the units, and then the products, of lowest merit until the budgets hold.

    Return whether they do, and the ranges are legal.
    """
    items, categories, slack = shelf.items, shelf.categories, shelf.slack
    for j in block:
        item = items[j]
        if j == categories[item.category].start and not is_legal(categories[item.category]):
            return False
        if item.spread and item.units > item.display:
            stock(item, min(item.units, best_units(item, item.demand, 0.0)), categories, slack)
    queue = np.zeros((len(block) + 1, 2))
    for j in block:
        if items[j].offered and j != locked and items[j].cost > 0 and _room(items[j], slack) < 0:
            push(queue, _merit(items[j], _one_fewer(items[j]), items[j].units), j)
    stale = np.zeros(len(categories))
    while length(queue):
        j = pop(queue)
        item, excess = items[j], -_room(items[j], slack)
        if excess <= 0:
            continue
        if item.units > item.display:
            step = _stride(item) if item.stochastic or item.spread or item.units <= item.demand else item.pack
            step = min(step, math.ceil(excess / item.cost / item.pack) * item.pack, item.units - item.display)
            stock(item, item.units - step, categories, slack)
            push(queue, _merit(item, _one_fewer(item), item.units), j)
        elif _may_drop(item, categories[item.category]):
            stock(item, 0, categories, slack)
            stale[item.category] = 1
    for c in range(len(categories)):
        if stale[c]:
            forecast(shelf, c)
    overspent = False
    for left in slack:
        overspent |= left < 0
    return not overspent


@compiled()
def fill(shelf: Shelf, block: IntArray, locked: int) -> float:
    """Spend the remaining budget on the units of highest merit in the range. Return the block's value."""
    items, categories, slack = shelf.items, shelf.categories, shelf.slack
    queue = np.zeros((len(block) + 1, 2))
    for j in block:
        item = items[j]
        if (
            item.offered
            and j != locked
            and item.units < item.cap
            and _room(item, slack) >= item.cost * item.pack
        ):
            push(queue, -_merit(item, item.units, item.units + item.pack), j)
    while length(queue):
        j = pop(queue)
        item = items[j]
        if _room(item, slack) < item.cost * item.pack:
            continue
        step = min(_stride(item), best_units(item, item.demand, 0.0) - item.units)
        if not (item.stochastic or item.spread):
            step = min(step, _whole_packs(item, int(item.demand) - item.units))
        if step * item.cost > _room(item, slack):
            step = int(_room(item, slack) / item.cost / item.pack) * item.pack
        if step > 0:
            stock(item, item.units + step, categories, slack)
            push(queue, -_merit(item, item.units, item.units + item.pack), j)
    total = 0.0
    for j in block:
        total += worth(items[j], items[j].units, items[j].demand)
    return total
