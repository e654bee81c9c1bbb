"""Estimates of what other quantities of each product would be worth to a store, at its budgets' shadow prices."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.newsvendor import best_units, worth
from shelfwise.assortment.allocation.prospects import prospects
from shelfwise.assortment.allocation.shelf import UNLIMITED, Shelf
from shelfwise.compiling import compiled

POINTS = 10
# The share of a unit's reward that is discounted once the quantity has moved by the product's whole demand.
STIFFNESS = 0.3
# The part of it for a fall in a large store, which has many other uses for the money that it frees.
EASED_FALL = 0.6
MOVABLE = 0.2  # share of a budget that a store might shift between products in one round


@compiled()
def value_curves(shelf: Shelf) -> tuple[IntArray, FloatArray]:
    """Return ascending quantities and what each adds over having none, both (product, point).

    That is the product's own value minus three costs: the limits that it uses, the sales that it takes from
    other products and, if the range is full, the product that it keeps out.
    """
    units = np.zeros((len(shelf.items), POINTS), np.int64)
    values = np.zeros((len(shelf.items), POINTS))
    for c, category in enumerate(shelf.categories):
        items = shelf.items[category.start : category.end]
        demand, displaced, merits = prospects(shelf, c)
        weakest_in, strongest_out = np.inf, 0.0
        for j, item in enumerate(items):
            merit = merits[j]
            if item.offered and not item.must:
                weakest_in = min(weakest_in, max(merit, 0.0))
            elif not item.offered and item.cap >= item.display:
                strongest_out = max(strongest_out, merit)
        for j, item in enumerate(items):
            place = 0.0
            if category.size == category.most:
                place = strongest_out if item.offered else min(weakest_in, 1e12)
            cap, item.cap = item.cap, UNLIMITED - UNLIMITED % item.pack
            top = max(best_units(item, demand[j], 0.0), item.units)
            item.cap = cap
            row = category.start + j
            points = [item.units - item.pack, item.units, item.units + item.pack, top - item.pack]
            packs = (top - item.display) // item.pack
            for k in range(POINTS - 4):
                points.append(item.display + item.pack * round(packs * k / (POINTS - 5)))
            previous = -1
            for k in range(POINTS):  # a selection sort, which compiles far faster than the library's
                for other in range(k + 1, POINTS):
                    if points[other] < points[k]:
                        points[k], points[other] = points[other], points[k]
                quantity = units[row, k] = max(item.display, min(points[k], top))
                if quantity == previous:
                    values[row, k] = values[row, k - 1]
                    continue
                own = worth(item, quantity, demand[j]) - item.charge * quantity - item.rent
                values[row, k], previous = own - displaced[j] - place, quantity
    return units, values


def reluctance_to_move(shelf: Shelf, units: IntArray, values: FloatArray) -> FloatArray:
    """Return a proximal penalty on `value_curves`, (product, point), that grows with distance from the current plan.

    Each curve assumes that no other quantity changes, but all products are shared out at once. Without the
    penalty a few stores would win everything, and far more than their budgets allow.
    """
    items = shelf.items
    held = items["units"][:, None]
    wanted = units[np.arange(len(items)), values.argmax(axis=1)] * (values.max(axis=1) > 0)
    asked = shelf.spending(np.maximum(wanted - items["units"], 0))
    # The curves already charge for a fully spent budget through its shadow price. A budget with slack has no
    # shadow price, so bids against it get a larger penalty.
    idle = np.append(0, 0.2 + 0.8 * shelf.slack[1:] / shelf.amounts[1:])
    overbid = (idle * asked / (shelf.slack + MOVABLE * shelf.amounts))[items["budgets"]].max(axis=1)[:, None]
    falling = STIFFNESS * (EASED_FALL if shelf.is_large() else 1)
    rises, falls = np.maximum(units - held, 0), np.maximum(held - units, 0)
    distance = (STIFFNESS + overbid) * rises**2 + falling * (falls**2 - held**2)
    return np.abs(items["reward"])[:, None] * distance / (2 * units[:, -1:])
