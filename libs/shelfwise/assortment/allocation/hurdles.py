"""What a change of range must gain, beyond its cost, to outweigh the doubt about it."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.newsvendor import best_units
from shelfwise.assortment.allocation.problem import StoreProblem
from shelfwise.assortment.allocation.prospects import flows_by_draw, shopper_values
from shelfwise.assortment.allocation.shelf import Records, Shelf, loyalty
from shelfwise.compiling import compiled
from shelfwise.sales import capped_sales

SWITCHING_ERRORS = 2  # standard deviations by which a drop must survive fewer shoppers switching
PRESSING = 0.15  # a shadow price of this share of its reward puts a product wholly under a limit
UNKNOWN = (
    0.08,
    0.13,
)  # as the standard deviation of the share who switch crosses this range, they cease to count


class Hurdles:
    """The hurdles of a store's changes from today's range. Arrays are (product,) or (draw, product)."""

    def __init__(self, problem: StoreProblem, shelf: Shelf) -> None:
        items, rules = shelf.items, [category.rules for category in problem.categories]
        self._shelf, carried = shelf, items["carried"]
        self._caution = shelf.by_product([each.caution for each in rules] * (shelf.categories["classes"] > 0))
        if not self._caution.any():
            return
        self._change_cost = shelf.by_product([each.change_cost for each in rules])
        sizes = np.bincount(items["category"], carried, len(rules))
        self._roomy = shelf.by_product(
            [r.max_range is None or r.max_range > n for r, n in zip(rules, sizes, strict=True)]
        )

        # Where a shopper is worth one at every product, what is displaced is the number who switch.
        flows = flows_by_draw(shelf, carried, np.ones(len(items)), np.ones(shelf.surprise.shape))
        self._demand = (flows.certain + flows.chosen * shelf.surprise) * items["per_choice"]
        switchers, shoppers = (
            np.array([np.bincount(items["category"], row, len(rules)) for row in by_draw * carried])
            for by_draw in (flows.certainly_displaced + flows.displaced, flows.certain + flows.chosen)
        )
        share = switchers / np.maximum(shoppers, 1e-12)  # (draw, category)
        error = SWITCHING_ERRORS * share.std(axis=0) / np.maximum(share.mean(axis=0), 1e-12)
        self._unproven_share = shelf.by_product(np.minimum(error, 1))
        self._unknown = shelf.by_product(np.interp(share.std(axis=0), UNKNOWN, (0, 1)))
        dearest = np.zeros(len(rules))
        np.maximum.at(dearest, items["category"], items["reward"] * items["per_choice"])
        usual = carried * (flows.certain + flows.chosen.mean(axis=0))
        self._most, self._today = usual * shelf.by_product(dearest), usual * items["per_choice"]

    def update(self) -> None:
        """Set each product's `loyalty`, at the shelf's present shadow prices."""
        if self._caution.any():
            items = self._shelf.items
            doubt = np.where(self._caution > 0, self._doubt(), 0)
            items["loyalty"] = loyalty(items["carried"], self._change_cost + doubt)

    def _doubt(self) -> FloatArray:
        """The part of each hurdle that comes from the draws."""
        shelf, items = self._shelf, self._shelf.items.copy()
        items["offered"], items["demand"] = items["carried"], self._today
        flows = flows_by_draw(shelf, items["carried"], shopper_values(items), shelf.surprise)
        units = _quantities(items, self._demand.mean(axis=0))
        sales = np.minimum(units, self._demand)
        if (chancy := items["stochastic"]).any():
            sales[:, chancy] = capped_sales(self._demand[:, chancy], units[chancy])
        gain = (
            items["reward"] + items["leftover"]
        ) * sales - flows.displaced  # less what is alike in all draws

        recaptured = items["carried"] * np.maximum(
            flows.certainly_displaced + flows.displaced.mean(axis=0), 0
        )
        # A limit forces a choice, which the best guess should make. With none, only proven switching justifies a drop.
        stake = np.maximum(np.abs(items["reward"]), 1e-9)
        pressure = np.clip((items["charge"] + items["supply_price"]) / stake / PRESSING, 0, 1)
        free = (1 - pressure) * (items["rent"] == 0) * self._roomy
        unproven = self._unproven_share * recaptured
        # Each drop raises what the next would recapture, so unknown switching is charged at its most.
        unproven += self._unknown * np.maximum(self._most - unproven, 0)
        return self._caution * gain.std(axis=0) + free * unproven


def worth_by_draw(problem: StoreProblem, shelf: Shelf, units: IntArray) -> FloatArray:
    """(draw,) what these units earn in the choosing draws, less their supply prices and the cost of changes."""
    total = np.zeros(1) - shelf.items["supply_price"] @ units
    for category, own in problem.by_category(units):
        sales = category.sales(own, category.demand.choosing.draws(own > 0))
        changes = np.count_nonzero((own > 0) != category.carried)
        total = total + category.value(own, sales).sum(axis=1) - category.rules.change_cost * changes
    return total


@compiled()
def _quantities(items: Records, demand: FloatArray) -> IntArray:
    units = np.zeros(len(items), np.int64)
    for j, item in enumerate(items):
        units[j] = best_units(item, demand[j], item.charge)
    return units
