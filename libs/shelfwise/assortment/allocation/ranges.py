"""Local search over offer sets.

Each unit is charged the shadow prices of its budgets, which lets every category be optimised separately.
"""

from typing import Any

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.newsvendor import best_units, surplus
from shelfwise.assortment.allocation.prospects import prospects
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.assortment.allocation.units import forecast, offer, stock
from shelfwise.compiling import compiled

SWAP_CANDIDATES = 3  # how many products to try adding, and how many to try dropping
# Valuing a move reads the whole category, so moves are tried in batches above this many products.
BATCHED, BATCHED_WITH_CLASSES = 1000, 40
BATCH_TRIALS = 12
NONE: Any = np.int64(
    -1
)  # no product; a plain -1 would compile `_try_move` once more for each place it is passed


@compiled()
def _category_surplus(shelf: Shelf, c: int) -> float:
    forecast(shelf, c)
    total = 0.0
    for item in shelf.items[shelf.categories[c].start : shelf.categories[c].end]:
        if item.offered:
            total += surplus(item, item.demand)
    return total


@compiled()
def _try_flips(shelf: Shelf, c: int, flips: IntArray, best: float) -> float:
    """Move some products in or out of the range, and undo it unless it beats `best`. Returns the new best."""
    category, items = shelf.categories[c], shelf.items
    for j in flips:
        offer(items[j], not items[j].offered, category)
    if category.fewest <= category.size <= category.most:
        value = _category_surplus(shelf, c)
        if value > best + 1e-8:
            return value
    for j in flips:
        offer(items[j], not items[j].offered, category)
    return best


@compiled()
def _try_move(shelf: Shelf, c: int, add: int, drop: int, best: float) -> float:
    """Try an addition, a drop or a swap, where -1 is no product."""
    if (add >= 0 and shelf.items[add].offered) or (drop >= 0 and not shelf.items[drop].offered):
        return best
    flips = np.empty(2, np.int64)
    flips[0], flips[1] = add, drop
    return _try_flips(shelf, c, flips[int(add < 0) : 1 + int(drop >= 0)], best)


@compiled()
def _promising_moves(
    shelf: Shelf, c: int, adds: list[int], drops: list[int], merit: FloatArray
) -> tuple[IntArray, list[int]]:
    """Line up the moves that are estimated to gain, best first. Return their products, and where each move ends."""
    category, items = shelf.categories[c], shelf.items
    flips, ends = np.empty(len(merit), np.int64), [0]
    moved = np.zeros(len(merit), np.bool_)  # by family: estimates for relatives do not hold together
    size, count, a, d = category.size, 0, 0, 0
    while True:
        while a < len(adds) and moved[items[adds[a]].family]:
            a += 1
        while d < len(drops) and moved[items[drops[d]].family]:
            d += 1
        by_adding = merit[adds[a] - category.start] if a < len(adds) else -np.inf
        by_dropping = -merit[drops[d] - category.start] if d < len(drops) else -np.inf
        drop = by_dropping > 0 and size > category.fewest
        add = by_adding > 0 and size < category.most and not (drop and by_dropping > by_adding)
        swap = not (add or drop)
        if swap and by_adding + by_dropping <= 0:
            return flips, ends
        if add or swap:
            flips[count], moved[items[adds[a]].family] = adds[a], True
            count, size = count + 1, size + 1
        if not add:
            flips[count], moved[items[drops[d]].family] = drops[d], True
            count, size = count + 1, size - 1
        ends.append(count)


@compiled()
def _try_batches(shelf: Shelf, c: int, flips: IntArray, ends: list[int], best: float) -> float:
    """Try many moves at once, halving the batch whenever it fails."""
    done, moves = 0, len(ends) - 1
    size = moves
    for _ in range(BATCH_TRIALS):
        size = min(size, moves - done)
        if not size:
            break
        before, best = best, _try_flips(shelf, c, flips[ends[done] : ends[done + size]], best)
        if best > before or size == 1:
            done += size
        size = (size + 1) // 2
    return best


@compiled()
def _try_singly(
    shelf: Shelf, c: int, adds: list[int], drops: list[int], merit: FloatArray, best: float
) -> float:
    """Try each move that is estimated to gain, and the best few even if they are not."""
    start = shelf.categories[c].start
    for rank, j in enumerate(drops):
        if merit[j - start] < 0 or rank < SWAP_CANDIDATES:
            best = _try_move(shelf, c, NONE, j, best)
    for rank, j in enumerate(adds):
        if merit[j - start] > 0 or rank < SWAP_CANDIDATES:
            best = _try_move(shelf, c, j, NONE, best)
    for rank in range(min(len(adds), len(drops))):
        if merit[adds[rank] - start] > merit[drops[rank] - start]:
            best = _try_move(shelf, c, adds[rank], drops[rank], best)
    return best


@compiled()
def _improve_range(shelf: Shelf, c: int, sweeps: int) -> None:
    items, start = shelf.items, shelf.categories[c].start
    best = _category_surplus(shelf, c)
    for _ in range(sweeps):
        before = best
        merit = prospects(shelf, c)[2]
        order = np.argsort(merit)
        drops = [start + j for j in order if items[start + j].offered and not items[start + j].must]
        adds = [start + j for j in order[::-1] if not items[start + j].offered]
        adds = [j for j in adds if items[j].cap >= items[j].display]
        # The estimates only select the moves to value exactly.
        if len(merit) > (BATCHED_WITH_CLASSES if shelf.categories[c].classes else BATCHED):
            flips, ends = _promising_moves(shelf, c, adds, drops, merit)
            best = _try_batches(shelf, c, flips, ends, best)
        else:
            best = _try_singly(shelf, c, adds, drops, merit, best)
        if best == before:
            for add in adds[:SWAP_CANDIDATES]:
                for drop in drops[:SWAP_CANDIDATES]:
                    best = _try_move(shelf, c, add, drop, best)
        forecast(shelf, c)
        if best == before:
            break


@compiled()
def respond(shelf: Shelf, sweeps: int) -> None:
    """Improve every range at the current charges, then stock it, whether or not budgets, space and changes hold."""
    for c in range(len(shelf.categories)):
        _improve_range(shelf, c, sweeps)
    categories, slack = shelf.categories, shelf.slack
    for item in shelf.items:
        stock(item, best_units(item, item.demand, item.charge) if item.offered else 0, categories, slack)
