"""Local search over offer sets.

Each unit is charged the shadow prices of its budgets, which lets every category be optimised separately.
"""

from typing import Any

import numpy as np
from numba import njit

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.assortment.allocation.units import best_units, forecast, stock, worth

SWAP_CANDIDATES = 3  # how many products to try adding, and how many to try dropping


@njit(cache=True, nogil=True)
def surplus(item: Any, demand: float) -> float:
    """What a carried product earns at its best quantity, after paying for its budgets."""
    units = best_units(item, demand, item.charge)
    return worth(item, units, demand) - item.charge * units


@njit(cache=True, nogil=True)
def _category_surplus(shelf: Shelf, c: int) -> float:
    forecast(shelf, c)
    total = 0.0
    for item in shelf.items[shelf.categories[c].start : shelf.categories[c].end]:
        if item.offered:
            total += surplus(item, item.demand)
    return total


@njit(cache=True, nogil=True)
def prospects(shelf: Shelf, c: int) -> tuple[FloatArray, FloatArray]:
    """Return each product's demand if it is carried, and an estimate of what it then costs the rest of the range.

    Both are (product of the category,). One pass over the preference lists covers every addition and removal.
    """
    category, ranked, starts = shelf.categories[c], shelf.ranked, shelf.list_starts
    items = shelf.items[category.start : category.end]
    shoppers, displaced, per_shopper = np.zeros(len(items)), np.zeros(len(items)), np.zeros(len(items))
    weight, earned = 1.0, 0.0
    for j, item in enumerate(items):
        if item.offered:
            more = 0.2 * item.demand + 0.5  # wide enough to smooth over whole units
            slope = (surplus(item, item.demand + more) - surplus(item, item.demand)) / more
            per_shopper[j] = slope * item.per_choice
            weight += item.attraction
            earned += item.attraction * per_shopper[j]
    for j, item in enumerate(items):
        own = item.attraction * item.offered
        shoppers[j] = category.logit_shoppers * item.attraction / (weight - own + item.attraction)
        displaced[j] = shoppers[j] * (earned - own * per_shopper[j]) / (weight - own)
    for k in range(category.first_list, category.end_list):
        first = starts[k]
        while first < starts[k + 1] and not items[ranked[first] - category.start].offered:
            first += 1
        second = first + 1
        while second < starts[k + 1] and not items[ranked[second] - category.start].offered:
            second += 1
        for place in range(starts[k], min(first + 1, starts[k + 1])):
            j, otherwise = ranked[place] - category.start, second if place == first else first
            shoppers[j] += shelf.shoppers[k]
            if otherwise < starts[k + 1]:
                displaced[j] += shelf.shoppers[k] * per_shopper[ranked[otherwise] - category.start]
    for j, item in enumerate(items):
        shoppers[j] *= item.per_choice
    return shoppers, displaced


@njit(cache=True, nogil=True)
def _try_move(shelf: Shelf, c: int, add: int, drop: int, best: float) -> float:
    """Add, drop or swap (-1 is no product), and undo it unless it beats `best`. Returns the new best."""
    category, items = shelf.categories[c], shelf.items
    size = category.size + (add >= 0) - (drop >= 0)
    if not category.fewest <= size <= category.most:
        return best
    if (add >= 0 and items[add].offered) or (drop >= 0 and not items[drop].offered):
        return best
    for j in (add, drop):
        if j >= 0:
            items[j].offered = j == add
    value = _category_surplus(shelf, c)
    if value > best + 1e-8:
        category.size = size
        return value
    for j in (add, drop):
        if j >= 0:
            items[j].offered = j == drop
    return best


@njit(cache=True, nogil=True)
def _improve_range(shelf: Shelf, c: int, sweeps: int) -> None:
    items, start = shelf.items, shelf.categories[c].start
    best = _category_surplus(shelf, c)
    for _ in range(sweeps):
        before = best
        demand, displaced = prospects(shelf, c)
        merit = np.empty(len(demand))
        for j in range(len(demand)):
            merit[j] = surplus(items[start + j], demand[j]) - displaced[j]
        order = np.argsort(merit)
        drops = [start + j for j in order if items[start + j].offered and not items[start + j].must]
        adds = [start + j for j in order[::-1] if not items[start + j].offered]
        adds = [j for j in adds if items[j].cap >= items[j].display]
        # The estimates only select the moves to value exactly. The best few are tried even if their estimate
        # shows no gain.
        for rank, j in enumerate(drops):
            if merit[j - start] < 0 or rank < SWAP_CANDIDATES:
                best = _try_move(shelf, c, -1, j, best)
        for rank, j in enumerate(adds):
            if merit[j - start] > 0 or rank < SWAP_CANDIDATES:
                best = _try_move(shelf, c, j, -1, best)
        for rank in range(min(len(adds), len(drops))):
            if merit[adds[rank] - start] > merit[drops[rank] - start]:
                best = _try_move(shelf, c, adds[rank], drops[rank], best)
        if best == before:
            for add in adds[:SWAP_CANDIDATES]:
                for drop in drops[:SWAP_CANDIDATES]:
                    best = _try_move(shelf, c, add, drop, best)
        forecast(shelf, c)
        if best == before:
            break


@njit(cache=True, nogil=True)
def respond(shelf: Shelf, sweeps: int) -> None:
    """Improve every range at the current charges, then stock it, whether or not the budgets hold."""
    for c in range(len(shelf.categories)):
        _improve_range(shelf, c, sweeps)
    categories, slack = shelf.categories, shelf.slack
    for item in shelf.items:
        stock(item, best_units(item, item.demand, item.charge) if item.offered else 0, categories, slack)
