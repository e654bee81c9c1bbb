"""What other quantities of each product in limited supply would be worth to a store."""

import numpy as np
from numba import njit

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation import legal_units
from shelfwise.assortment.allocation_polish import polish, restock
from shelfwise.assortment.allocation_ranges import prospects, surplus
from shelfwise.assortment.allocation_shelf import Shelf
from shelfwise.assortment.allocation_units import best_units, trim, worth

POINTS = 10
PROBED_STORE = 16  # up to this many products, shadow prices are too coarse to bid by
PROBE_MOVES = 60


def value_curves(shelf: Shelf, limited: IntArray, seed: int) -> tuple[IntArray, FloatArray]:
    """Ascending quantities and what each adds over having none, both (limited product, point)."""
    units, values = _estimate(shelf)
    units, values = units[limited], values[limited]
    if len(shelf.items) <= PROBED_STORE:
        for row, j in enumerate(limited):
            quantities, positions = np.unique(units[row], return_inverse=True)
            values[row] = _probe(shelf, j, quantities, seed)[positions]
    return units, values


@njit(cache=True, nogil=True)
def _estimate(shelf: Shelf) -> tuple[IntArray, FloatArray]:
    """A product's own worth, less its budget, the sales that it displaces and its place in a full range."""
    units = np.zeros((len(shelf.items), POINTS), np.int64)
    values = np.zeros((len(shelf.items), POINTS))
    for c, category in enumerate(shelf.categories):
        items = shelf.items[category.start : category.end]
        demand, displaced = prospects(shelf, c)
        weakest_in, strongest_out = np.inf, 0.0
        for j, item in enumerate(items):
            merit = surplus(item, demand[j]) - displaced[j]
            if item.offered and not item.must:
                weakest_in = min(weakest_in, max(merit, 0.0))
            elif not item.offered and item.cap >= item.display:
                strongest_out = max(strongest_out, merit)
        for j, item in enumerate(items):
            place = 0.0
            if category.size == category.most:
                place = strongest_out if item.offered else min(weakest_in, 1e12)
            cap, item.cap = item.cap, 10**12
            top = max(best_units(item, demand[j], 0.0), item.units)
            item.cap = cap
            row = category.start + j
            points = [item.units - 1, item.units, item.units + 1, top - 1]
            for k in range(POINTS - 4):
                points.append(item.display + round((top - item.display) * k / (POINTS - 5)))
            previous = -1
            for k in range(POINTS):  # a selection sort, which compiles far faster than the library's
                for other in range(k + 1, POINTS):
                    if points[other] < points[k]:
                        points[k], points[other] = points[other], points[k]
                quantity = units[row, k] = max(item.display, min(points[k], top))
                if quantity == previous:
                    values[row, k] = values[row, k - 1]
                    continue
                own = worth(item, quantity, demand[j]) - item.charge * quantity
                values[row, k], previous = own - displaced[j] - place, quantity
    return units, values


def _probe(shelf: Shelf, j: int, quantities: IntArray, seed: int) -> FloatArray:
    """Plan the store again with each quantity as product `j`'s quota, and with none."""
    items, everything = shelf.items, np.arange(len(shelf.items))
    held, cap = items["units"].copy(), items["cap"][j]
    category = shelf.categories[items["category"][j]]
    values = np.full(len(quantities) + 1, -np.inf)
    for point, quantity in enumerate([0, *quantities]):
        items["cap"][j] = quantity
        allowed = (items["cap"] >= items["display"])[category["start"] : category["end"]]
        if (items["must"][j] and not quantity) or allowed.sum() < category["fewest"]:
            continue
        restock(shelf, everything, legal_units(shelf, held))
        if trim(shelf, everything, -1):
            values[point] = polish(shelf, everything, PROBE_MOVES, seed % 2**32)
    items["cap"][j] = cap
    restock(shelf, everything, held)
    values = np.maximum.accumulate(values)
    if np.isinf(values[0]):  # the rules cannot do without it, so its display outbids any ordinary use
        feasible = values[np.isfinite(values)]
        values = np.maximum(values, feasible[0] - 10 * np.abs(feasible).max() - 1 if feasible.size else 0)
    return values[1:] - values[0]
