"""Local search under the actual budgets.

Shadow prices treat quantities as divisible, so they miss gains that come from whole units and minimum
displays.
"""

import numpy as np

from shelfwise.arrays import IntArray
from shelfwise.assortment.allocation.kernels import helper
from shelfwise.assortment.allocation.newsvendor import best_units
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.assortment.allocation.units import fill, forecast, is_legal, stock, trim
from shelfwise.compiling import compiled

MENDING_MOVES = 4


@compiled()
def restock(shelf: Shelf, block: IntArray, units: IntArray) -> None:
    """Put `units` (block,) on the shelf, and forecast their demand."""
    items, categories, slack = shelf.items, shelf.categories, shelf.slack
    for place, j in enumerate(block):
        stock(items[j], units[place], categories, slack)
    for j in block:
        if j == categories[items[j].category].start:
            forecast(shelf, items[j].category)


@helper()
def _pick(shelf: Shelf, c: int, offered: bool) -> int:
    """A random product of the category that is in (or out of) the range and free to change, or -1."""
    items, start, end = shelf.items, shelf.categories[c].start, shelf.categories[c].end
    chosen, highest = -1, -1.0
    for j in range(start, end):
        if items[j].offered == offered and not items[j].must and items[j].cap >= items[j].display:
            draw = np.random.random()
            if draw > highest:
                chosen, highest = j, draw
    return chosen


@helper()
def _mend(shelf: Shelf, c: int, j: int) -> None:
    """Move a few random products other than `j` in or out, towards the space and the changes allowed."""
    items, category = shelf.items, shelf.categories[c]
    for _ in range(MENDING_MOVES):
        if is_legal(category):
            return
        chosen, highest = -1, 0.0
        for k in range(category.start, category.end):
            item, sign = items[k], -1 if items[k].offered else 1
            if not category.fewest <= category.size <= category.most:
                helps = (category.size < category.fewest) != item.offered
            else:
                helps = sign * item.loads[int(category.used[1] > category.limits[1])] < 0
            if helps and k != j and not item.must and item.cap >= item.display:
                draw = np.random.random()
                if draw > highest:
                    chosen, highest = k, draw
        if chosen >= 0:
            item = items[chosen]
            stock(item, 0 if item.offered else item.display, shelf.categories, shelf.slack)


@helper()
def _disturb(shelf: Shelf, j: int) -> None:
    """Change product `j`'s quantity, or add, drop or swap it, keeping to the range rules."""
    items, categories, slack = shelf.items, shelf.categories, shelf.slack
    item, c = items[j], items[j].category
    if item.cap < item.display:
        return
    if item.offered and (item.must or np.random.random() < 0.5):
        step = item.pack * np.random.randint(1, 4 + item.units // item.pack // 4)
        step *= 1 if np.random.random() < 0.5 else -1
        units = min(item.units + step, best_units(item, item.demand, 0.0))
        stock(item, max(units, item.display), categories, slack)
        return
    forced = categories[c].size == (categories[c].fewest if item.offered else categories[c].most)
    partner = _pick(shelf, c, not item.offered) if forced or np.random.random() < 0.4 else -1
    if forced and partner < 0:
        return
    for k in (j, partner):
        if k >= 0:
            stock(items[k], 0 if items[k].offered else items[k].display, categories, slack)
    _mend(shelf, c, j)
    forecast(shelf, c)
    thrift = 1.2 * np.random.random()
    for k in range(categories[c].start, categories[c].end):
        other = items[k]
        if other.offered:
            units = min(other.units, best_units(other, other.demand, 0.0))
            wanted = best_units(other, other.demand, other.charge * (thrift if k in (j, partner) else 1.02))
            stock(other, max(units, wanted), categories, slack)


@compiled()
def polish(shelf: Shelf, block: IntArray, moves: int, seed: int) -> float:
    """Make random moves from a feasible allocation, repairing the budgets after each, and return the block's value.

    Slightly worse moves are accepted early on, to escape local optima. The best allocation seen is kept.
    """
    np.random.seed(seed)
    items = shelf.items
    best = current = fill(shelf, block, -1)
    kept = np.array([items[j].units for j in block])
    best_kept = kept.copy()
    for move in range(moves):
        j = block[np.random.randint(len(block))]
        _disturb(shelf, j)
        if np.random.random() < 0.3:
            _disturb(shelf, block[np.random.randint(len(block))])
        locked = j if np.random.random() < 0.6 else -1
        tolerance = abs(best) * np.random.random() * (1 - move / moves) / len(block) ** 2
        if trim(shelf, block, locked):
            fill(shelf, block, locked)
            value = fill(shelf, block, -1)
            if value >= current - tolerance:
                current = value
                for place, k in enumerate(block):
                    kept[place] = items[k].units
                if value > best + 1e-8:
                    best, best_kept = value, kept.copy()
                continue
        restock(shelf, block, kept)
    restock(shelf, block, best_kept)
    return best
