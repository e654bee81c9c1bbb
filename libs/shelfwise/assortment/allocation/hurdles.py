"""What a change of range must gain, beyond its cost, to outweigh the doubt about it."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.mixture import class_flows
from shelfwise.assortment.allocation.newsvendor import best_units
from shelfwise.assortment.allocation.problem import CategoryProblem, StoreProblem
from shelfwise.assortment.allocation.prospects import certain_flows, shopper_values
from shelfwise.assortment.allocation.shelf import Records, Shelf, loyalty
from shelfwise.assortment.allocation.units import forecast
from shelfwise.compiling import compiled

SWITCHING_ERRORS = 2  # standard deviations by which a drop must survive fewer shoppers switching
PRESSING = 0.15  # a shadow price of this share of its reward puts a product wholly under a limit
UNKNOWN = (
    0.08,
    0.13,
)  # as the standard deviation of the share who switch crosses this range, they cease to count


def set_hurdles(problem: StoreProblem, shelf: Shelf) -> None:
    """Set each product's `loyalty` for a change from today's range, at the shelf's present shadow prices."""
    for c, category in enumerate(problem.categories):
        if category.rules.caution and (classes := category.demand.choosing.classes):
            items = shelf.items[shelf.span(c)]
            offered, demand = items["offered"].copy(), items["demand"].copy()
            items["offered"] = category.carried
            forecast(shelf, c)
            items["loyalty"] = loyalty(category, _doubt(category, shelf, c, classes.surprise))
            items["offered"], items["demand"] = offered, demand


def worth_by_draw(problem: StoreProblem, shelf: Shelf, units: IntArray) -> FloatArray:
    """(draw,) what these units earn in the choosing draws, less their supply prices and the cost of changes."""
    total = np.zeros(1) - shelf.items["supply_price"] @ units
    for c, category in enumerate(problem.categories):
        own = units[shelf.span(c)]
        sales = category.sales(own, category.demand.choosing.draws(own > 0))
        changes = np.count_nonzero((own > 0) != category.carried)
        total = total + category.value(own, sales).sum(axis=1) - category.rules.change_cost * changes
    return total


def _doubt(category: CategoryProblem, shelf: Shelf, c: int, surprise: FloatArray) -> FloatArray:
    """(product,) the part of each hurdle that comes from the draws."""
    items, carried = shelf.items[shelf.span(c)], np.asarray(category.carried, bool)
    per_shopper = shopper_values(shelf, c)
    certain, certainly_displaced = certain_flows(shelf, c, per_shopper)
    chosen, displaced = class_flows(shelf, c, np.ascontiguousarray(per_shopper * surprise))
    demand = (certain + chosen * surprise) * items["per_choice"]
    units = _quantities(items, demand.mean(axis=0))
    gain = category.value(units, category.sales(units, demand)) - displaced

    # Where a shopper is worth one at every product, what is displaced is the number who switch.
    switchers = (
        certain_flows(shelf, c, np.ones(len(items)))[1] + class_flows(shelf, c, np.ones(gain.shape))[1]
    )
    share = switchers @ carried / np.maximum((certain + chosen) @ carried, 1e-12)
    recaptured = carried * np.maximum(certainly_displaced + displaced.mean(axis=0), 0)
    # A limit forces a choice, which the best guess should make. With none, only proven switching justifies a drop.
    rules, stake = category.rules, np.maximum(np.abs(items["reward"]), 1e-9)
    pressure = np.clip((items["charge"] + items["supply_price"]) / stake / PRESSING, 0, 1)
    crowded = rules.max_range is not None and rules.max_range <= carried.sum()
    free = (1 - pressure) * (items["rent"] == 0) * (not crowded)
    unproven = min(SWITCHING_ERRORS * share.std() / max(share.mean(), 1e-12), 1) * recaptured
    # Each drop raises what the next would recapture, so unknown switching is charged at the most that it could bring.
    most = (
        carried * (certain + chosen.mean(axis=0)) * np.max(items["reward"] * items["per_choice"], initial=0)
    )
    unproven += np.interp(share.std(), UNKNOWN, (0, 1)) * np.maximum(most - unproven, 0)
    return rules.caution * gain.std(axis=0) + free * unproven


@compiled()
def _quantities(items: Records, demand: FloatArray) -> IntArray:
    units = np.zeros(len(items), np.int64)
    for j, item in enumerate(items):
        units[j] = best_units(item, demand[j], item.charge)
    return units
