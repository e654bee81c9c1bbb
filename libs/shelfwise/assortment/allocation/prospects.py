"""Estimates of what adding or dropping each product of a category would gain, all in one pass."""

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.mixture import class_flows
from shelfwise.assortment.allocation.newsvendor import surplus
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.compiling import compiled


@compiled()
def shopper_values(shelf: Shelf, c: int) -> FloatArray:
    """(product of the category,) what one more shopper earns at each product on offer."""
    items = shelf.items[shelf.categories[c].start : shelf.categories[c].end]
    per_shopper = np.zeros(len(items))
    for j, item in enumerate(items):
        if item.offered:
            more = 0.2 * item.demand + 0.5  # wide enough to smooth over whole units
            slope = (surplus(item, item.demand + more) - surplus(item, item.demand)) / more
            per_shopper[j] = slope * item.per_choice
    return per_shopper


@compiled()
def certain_flows(shelf: Shelf, c: int, per_shopper: FloatArray) -> tuple[FloatArray, FloatArray]:
    """`class_flows` for the lists and the logit, which have no draws. Arrays are (product of the category,)."""
    category, ranked, starts = shelf.categories[c], shelf.ranked, shelf.list_starts
    items = shelf.items[category.start : category.end]
    shoppers, displaced = np.zeros(len(items)), np.zeros(len(items))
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
    return shoppers, displaced


@compiled()
def prospects(shelf: Shelf, c: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each product's demand if it is carried, what it then costs the rest of the range, and its merit.

    Merit is its surplus less that cost. All are (product of the category,).
    """
    items = shelf.items[shelf.categories[c].start : shelf.categories[c].end]
    per_shopper = shopper_values(shelf, c)
    demand, displaced = certain_flows(shelf, c, per_shopper)
    if shelf.categories[c].classes:
        chosen, lost = class_flows(shelf, c, per_shopper.reshape(1, -1))
        for j in range(len(items)):
            demand[j] += chosen[0, j]
            displaced[j] += lost[0, j]
    merit = np.empty(len(items))
    for j, item in enumerate(items):
        demand[j] *= item.per_choice
        merit[j] = surplus(item, demand[j]) - displaced[j]
    return demand, displaced, merit
