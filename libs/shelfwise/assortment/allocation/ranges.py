"""Local search over offer sets.

Each unit is charged the shadow prices of its budgets, which lets every category be optimised separately.
"""

from typing import Any

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.kernels import helper
from shelfwise.assortment.allocation.newsvendor import best_units, surplus
from shelfwise.assortment.allocation.prospects import prospects
from shelfwise.assortment.allocation.queues import length, pop, push
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.assortment.allocation.units import forecast, offer, stock
from shelfwise.compiling import compiled

SWAP_CANDIDATES = 3  # how many products to try adding, and how many to try dropping
# Valuing a move reads the whole category, so moves are tried in batches above this many products.
BATCHED, BATCHED_WITH_CLASSES = 1000, 40
BATCH_TRIALS = 12
NONE = -1  # no product


@helper()
def _category_surplus(shelf: Shelf, c: int) -> float:
    forecast(shelf, c)
    total = 0.0
    for item in shelf.items[shelf.categories[c].start : shelf.categories[c].end]:
        if item.offered:
            total += surplus(item, item.demand)
    return total


@helper()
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


@helper()
def _try_move(shelf: Shelf, c: int, add: int, drop: int, best: float) -> float:
    """Try an addition, a drop or a swap, where -1 is no product."""
    if (add >= 0 and shelf.items[add].offered) or (drop >= 0 and not shelf.items[drop].offered):
        return best
    flips = np.zeros(2, np.int64)
    flips[0], flips[1] = add, drop
    return _try_flips(shelf, c, flips[int(add < 0) : 1 + int(drop >= 0)], best)


@helper()
def _promising_moves(
    shelf: Shelf, c: int, adds: IntArray, drops: IntArray, merit: FloatArray
) -> tuple[IntArray, IntArray]:
    """Line up the moves that are estimated to gain, best first. Return their products, and where each move ends."""
    category, items = shelf.categories[c], shelf.items
    flips, ends = np.zeros(len(merit), np.int64), np.zeros(len(merit) + 1, np.int64)
    moved = np.zeros(len(merit), np.int64)  # by family: estimates for relatives do not hold together
    size, count, moves, a, d = category.size, 0, 0, 0, 0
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
            return flips, ends[: moves + 1]
        if add or swap:
            flips[count], moved[items[adds[a]].family] = adds[a], True
            count, size = count + 1, size + 1
        if not add:
            flips[count], moved[items[drops[d]].family] = drops[d], True
            count, size = count + 1, size - 1
        moves += 1
        ends[moves] = count


@helper()
def _try_batches(shelf: Shelf, c: int, flips: IntArray, ends: IntArray, best: float) -> float:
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


@helper()
def _try_singly(
    shelf: Shelf, c: int, adds: IntArray, drops: IntArray, merit: FloatArray, best: float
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


@helper()
def _candidates(shelf: Shelf, c: int, merit: FloatArray) -> tuple[IntArray, IntArray]:
    """The products that could be added, highest merit first, and those that could be dropped, lowest first."""
    items, start, queue = shelf.items, shelf.categories[c].start, np.zeros((len(merit) + 1, 2))
    for j in range(start, start + len(merit)):
        if _is_free(items[j]):
            push(queue, merit[j - start], j)
    lined, adds, drops = np.zeros(length(queue), np.int64), length(queue), 0
    backwards = np.zeros(len(lined), np.int64)
    while length(queue):
        j = pop(queue)
        if items[j].offered:
            lined[drops], drops = j, drops + 1
        else:
            backwards[adds - 1], adds = j, adds - 1
    return backwards[adds:], lined[:drops]


@helper()
def _is_free(item: Any) -> bool:
    return not item.must if item.offered else item.cap >= item.display


@helper()
def _improve_range(shelf: Shelf, c: int, sweeps: int, swaps: int) -> None:
    free = False
    for item in shelf.items[shelf.categories[c].start : shelf.categories[c].end]:
        free |= _is_free(item)
    if not (sweeps and free):
        return
    best = _category_surplus(shelf, c)
    for _ in range(sweeps):
        before = best
        merit = prospects(shelf, c)[2]
        adds, drops = _candidates(shelf, c, merit)
        # The estimates only select the moves to value exactly.
        if len(merit) > (BATCHED_WITH_CLASSES if shelf.categories[c].classes else BATCHED):
            flips, ends = _promising_moves(shelf, c, adds, drops, merit)
            best = _try_batches(shelf, c, flips, ends, best)
        else:
            best = _try_singly(shelf, c, adds, drops, merit, best)
        if best == before:
            for add in adds[:swaps]:
                for drop in drops[:swaps]:
                    best = _try_move(shelf, c, add, drop, best)
        forecast(shelf, c)
        if best == before:
            break


@compiled()
def respond(shelf: Shelf, sweeps: int, swaps: int) -> None:
    """Improve every range at the current charges, then stock it, whether or not budgets, space and changes hold.

    When nothing else gains, the best `swaps` products to add are each tried in place of the best `swaps` to drop.
    """
    for c in range(len(shelf.categories)):
        _improve_range(shelf, c, sweeps, swaps)
    categories, slack = shelf.categories, shelf.slack
    for item in shelf.items:
        stock(item, best_units(item, item.demand, item.charge) if item.offered else 0, categories, slack)
