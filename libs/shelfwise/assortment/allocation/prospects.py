"""Estimates of what adding or dropping each product of a category would gain, all in one pass."""

from typing import NamedTuple

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.allocation.kernels import helper
from shelfwise.assortment.allocation.mixture import add_class_flows
from shelfwise.assortment.allocation.newsvendor import surplus
from shelfwise.assortment.allocation.shelf import Records, Shelf
from shelfwise.compiling import compiled


class Flows(NamedTuple):
    """Each product's shoppers if it is carried, and what they would earn the rest of the range if it is not."""

    certain: FloatArray  # (product,) of the lists and the logit
    certainly_displaced: FloatArray
    chosen: FloatArray  # (draw, product) of the classes
    displaced: FloatArray


def flows_by_draw(shelf: Shelf, offered: BoolArray, per_shopper: FloatArray, factors: FloatArray) -> Flows:
    """Of the whole store with this range. A shopper earns `per_shopper`, and in a class `factors` times as much."""
    kept = shelf.items["offered"].copy()
    shelf.items["offered"] = offered
    flows = Flows(*np.zeros((2, len(offered))), *np.zeros((2, *factors.shape)))
    _all_flows(shelf, per_shopper, per_shopper * factors, flows)
    shelf.items["offered"] = kept
    if (single := shelf.by_product(shelf.categories["draws"] == 1)).any():
        flows.chosen[:, single], flows.displaced[:, single] = (
            flows.chosen[0, single],
            flows.displaced[0, single],
        )
    return flows


@compiled()
def _all_flows(shelf: Shelf, per_shopper: FloatArray, by_draw: FloatArray, flows: Flows) -> None:
    for c in range(len(shelf.categories)):
        start, end = shelf.categories[c].start, shelf.categories[c].end
        certain_flows(
            shelf, c, per_shopper[start:end], flows.certain[start:end], flows.certainly_displaced[start:end]
        )
        for d in range(shelf.categories[c].draws):
            chosen, displaced = flows.chosen[d, start:end], flows.displaced[d, start:end]
            add_class_flows(shelf, c, d, shelf.categories[c].draws, by_draw[d, start:end], chosen, displaced)


@compiled()
def shopper_values(items: Records) -> FloatArray:
    """What one more shopper earns at each of these products that is on offer."""
    per_shopper = np.zeros(len(items))
    for j, item in enumerate(items):
        if item.offered:
            more = 0.2 * item.demand + 0.5  # wide enough to smooth over whole units
            slope = (surplus(item, item.demand + more) - surplus(item, item.demand)) / more
            per_shopper[j] = slope * item.per_choice
    return per_shopper


@helper()
def certain_flows(
    shelf: Shelf, c: int, per_shopper: FloatArray, shoppers: FloatArray, displaced: FloatArray
) -> None:
    """As `add_class_flows`, but it sets the last two arrays, from the lists and the logit."""
    category, ranked, starts = shelf.categories[c], shelf.ranked, shelf.list_starts
    items = shelf.items[category.start : category.end]
    weight, earned = 1.0, 0.0
    for j, item in enumerate(items):
        if item.offered:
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


@compiled()
def prospects(shelf: Shelf, c: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each product's demand if it is carried, what it then costs the rest of the range, and its merit.

    Merit is its surplus less that cost. All are (product of the category,).
    """
    items = shelf.items[shelf.categories[c].start : shelf.categories[c].end]
    per_shopper = shopper_values(items)
    demand, displaced, merit = np.zeros(len(items)), np.zeros(len(items)), np.zeros(len(items))
    certain_flows(shelf, c, per_shopper, demand, displaced)
    if shelf.categories[c].classes:
        add_class_flows(shelf, c, 0, 1, per_shopper, demand, displaced)
    for j, item in enumerate(items):
        demand[j] *= item.per_choice
        merit[j] = surplus(item, demand[j]) - displaced[j]
    return demand, displaced, merit
