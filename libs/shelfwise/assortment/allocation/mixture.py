"""Compiled demand of a category's classes of shopper, on the draws that choose a plan.

The loops run over classes in single precision, which the compiler turns into vector instructions.
"""

from typing import Any

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.kernels import helper
from shelfwise.assortment.allocation.shelf import Records, Shelf


@helper()
def _parts(shelf: Shelf, c: int) -> tuple[Records, Any, Any]:
    """The category's items, its shoppers (class,) and their attractions (product, class)."""
    category = shelf.categories[c]
    items = shelf.items[category.start : category.end]
    count, first = category.classes, category.first_weight
    block = shelf.weights[first : first + (len(items) + 1) * count].reshape(len(items) + 1, count)
    return items, block[0], block[1:]


@helper()
def _relatives(items: Records) -> FloatArray:
    """(family,) how many of each are on offer."""
    relatives = np.zeros(len(items))
    for item in items:
        relatives[item.family] += item.offered
    return relatives


@helper(fastmath=True, error_model="numpy")
def add_class_demand(shelf: Shelf, c: int) -> None:
    """Add the classes' mean demand to that of each product on offer."""
    items, shoppers, attraction = _parts(shelf, c)
    relatives, reach = _relatives(items), np.ones(len(shoppers), np.float32)
    for j, item in enumerate(items):
        if item.offered:
            presence = np.float32(1 / relatives[item.family])
            for k in range(len(reach)):
                reach[k] += presence * attraction[j, k]
    for k in range(len(reach)):
        reach[k] = shoppers[k] / reach[k]
    for j, item in enumerate(items):
        if item.offered:
            chosen = np.float32(0)
            for k in range(len(reach)):
                chosen += reach[k] * attraction[j, k]
            item.demand += chosen * item.per_choice / relatives[item.family]


@helper(fastmath=True, error_model="numpy")
def add_class_flows(
    shelf: Shelf,
    c: int,
    d: int,
    draws: int,
    per_shopper: FloatArray,
    chosen: FloatArray,
    displaced: FloatArray,
) -> None:
    """Add each product's shoppers if it is carried, and what they would earn the rest of the range if not.

    They are those of draw `d`, or the mean of all if `draws` is 1. `per_shopper` is what a shopper earns at each
    product. The arrays are (product of the category,).
    """
    items, everyone, attraction = _parts(shelf, c)
    size, relatives, one = len(everyone) // draws, _relatives(items), np.float32(1)
    shoppers = everyone[d * size : (d + 1) * size]
    pull, earned, by_family = np.ones(size, np.float32), np.zeros(size, np.float32), np.zeros(len(items))
    for j, item in enumerate(items):
        if item.offered:
            row = attraction[j, d * size : (d + 1) * size]
            presence, earns = np.float32(1 / relatives[item.family]), np.float32(per_shopper[j])
            by_family[item.family] += earns
            for k in range(size):
                pull[k] += presence * row[k]
                earned[k] += presence * earns * row[k]
    for j, item in enumerate(items):
        row, kin = attraction[j, d * size : (d + 1) * size], relatives[item.family] - item.offered
        own = np.float32(item.offered or kin > 0)  # its attraction is already part of the pull
        earns, takers, lost = np.float32(per_shopper[j] * item.offered), np.float32(0), np.float32(0)
        for k in range(size):
            others = max(pull[k] - own * row[k], one)
            taken = shoppers[k] * row[k] / (others + row[k])
            takers += taken
            lost += taken * (earned[k] - earns * row[k]) / others
        share = draws * takers / (kin + 1)
        chosen[j] += share
        # A product with relatives on offer only shares their shoppers.
        displaced[j] += share * (by_family[item.family] - earns) / kin if kin else draws * lost
