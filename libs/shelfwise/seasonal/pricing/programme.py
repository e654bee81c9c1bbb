"""The dynamic programme over position, belief and stock."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.compiling import compiled
from shelfwise.seasonal.pricing.beliefs import Chain
from shelfwise.seasonal.pricing.lanes import WIDTH, aligned, filled, if_above, load, padded, store, whole
from shelfwise.seasonal.pricing.moves import Moves

TIE = 1e-9
NEGLIGIBLE = 1e-9  # what follows a less likely level of sales is left out of the values


@compiled(fastmath=True, error_model="numpy")
def _expect(
    predicted: FloatArray,
    place: np.ndarray,
    ends: IntArray,
    beliefs: int,
    coming: int,
    margins: FloatArray,
    rung: IntArray,
    taken: BoolArray,
    best: FloatArray,
    terms: FloatArray,
    steps: np.ndarray,
    values: FloatArray,
) -> None:
    """Fill one period's `values` of the positions that can be `taken`, from the `best` of the `coming` beliefs.

    `best` has WIDTH zeros before the levels of `values`, so that selling more than the stock needs no test.
    `terms` (3, level, belief) and `steps` (level + 2, belief) are scratch.
    """
    levels, width = predicted.shape[1], values.shape[2]
    none, row, highest = width - levels, best.shape[2], coming - 2 if coming > 2 else 0
    for to in range(len(rung)):
        if not taken[to]:
            continue
        price, first, last, more, income = rung[to], filled(levels), filled(0.0), filled(1.0), filled(0.0)
        for sold in range(levels - 1):
            if sold < ends[price]:
                chance, at = load(predicted, (price, sold, 0)), load(place, (price, sold, 0))
                below = whole(if_above(at, highest, highest, if_above(at, 0.0, at, 0.0)))
                store(terms, (0, sold, 0), chance - chance * (at - below))
                store(terms, (1, sold, 0), chance * (at - below))
                store(steps, (sold, 0), below * row + (WIDTH - sold))
                first = if_above(chance, NEGLIGIBLE, if_above(first, sold, sold, first), first)
                last, more = if_above(chance, NEGLIGIBLE, sold + 1, last), more - chance
            income += more * margins[price]
            store(terms, (2, sold, 0), income)
        store(steps, (levels, 0), first)
        store(steps, (levels + 1, 0), last)
        for b in range(beliefs):
            store(values, (to, b, 0), filled(0.0))
            for stock in range(levels - 1):
                values[to, b, np.uint64(none + 1 + stock)] = terms[2, stock, b]
            for block in range(0, width if coming else 0, WIDTH):
                weaker, stronger, most = load(values, (to, b, block)), filled(0.0), block + WIDTH - 1 - none
                end = steps[levels + 1, b] if steps[levels + 1, b] < most else most
                for sold in range(np.uint64(steps[levels, b]), np.uint64(end)):
                    weaker += load(best, (to, 0, steps[sold, b] + block)) * terms[0, sold, b]
                    stronger += load(best, (to, 1, steps[sold, b] + block)) * terms[1, sold, b]
                store(values, (to, b, block), weaker + stronger)


@compiled(fastmath=True, error_model="numpy")
def _choose(
    values: FloatArray,
    beliefs: int,
    rung: IntArray,
    successors: IntArray,
    nested: IntArray,
    reached: BoolArray,
    relabelling: FloatArray,
    best: FloatArray,
    choices: np.ndarray,
) -> None:
    """Fill one period's `choices` from the positions that can be `reached`, and `best` with their values."""
    for at in range(len(rung) - 1, -1, -1):
        rest = nested[at] if nested[at] >= 0 and reached[nested[at]] else -1
        for b in range(beliefs if reached[at] else 0):
            for block in range(0, values.shape[2], WIDTH):
                top, bar, choice, cost = filled(0.0), filled(-1e300), filled(0.0), load(relabelling, (block,))
                for option in range(successors.shape[1] if rest < 0 else 1):
                    to = successors[at, option]
                    if to < 0:
                        break
                    worth = load(values, (to, b, block)) - cost * (1.0 if rung[to] != rung[at] else 0.0)
                    top, choice = if_above(worth, bar, worth, top), if_above(worth, bar, to, choice)
                    bar = if_above(worth, bar, worth * if_above(worth, 0.0, 1 + TIE, 1 - TIE), bar)
                if rest >= 0:
                    worth = load(best, (rest, b, WIDTH + block))
                    top = if_above(worth, bar, worth, top)
                    choice = if_above(worth, bar, load(choices, (rest, b, block)), choice)
                store(best, (at, b, WIDTH + block), top)
                store(choices, (at, b, block), choice)


def backward(
    chain: Chain, ends: IntArray, margins: FloatArray, moves: Moves, relabelling: FloatArray
) -> tuple[FloatArray, np.ndarray]:
    """Run the backward recursion of section 4.

    Returns the value of moving to each position and the best move from each, both (period, position, belief,
    level). Levels are padded in front to whole lanes, so the last is today's stock. Today's positions that cannot
    be taken have a value of 0. Whatever else cannot be reached is not set.

    `margins` (period, price) are what a lot earns above what it would if it were never sold, and
    `relabelling` (level,) is the cost of a change of price.
    """
    periods, _, levels, _ = chain.predicted.shape
    counts, reached, width = [*chain.counts[:-1].tolist(), 0], moves.reached(periods), padded(levels)
    shape = periods, len(moves.rung), max(counts), width
    values, choices = aligned(*shape), aligned(*shape, dtype=np.int32)
    best, costs = aligned(shape[1], shape[2] + 1, WIDTH + width), np.zeros(width)
    best[:] = values[0] = 0
    costs[-levels:] = relabelling * (np.arange(levels) > 0)
    nested = np.full(shape[1], -1) if costs.any() else moves.nested
    terms, steps = aligned(3, levels, WIDTH), np.empty((levels + 2, WIDTH), dtype=np.int32)
    for t in reversed(range(periods)):
        sales = chain.predicted[t], chain.place[t], ends[t], counts[t], counts[t + 1]
        _expect(*sales, margins[t], moves.rung, reached[t + 1], best, terms, steps, values[t])
        _choose(
            values[t], counts[t], moves.rung, moves.successors, nested, reached[t], costs, best, choices[t]
        )
    return values, choices
