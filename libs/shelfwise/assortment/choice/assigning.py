"""Drawing the class of each purchase, in the light of the same customer's others."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled


@compiled(inline="always")
def _pick(ladder: FloatArray) -> int:
    target, chosen = np.random.random() * ladder[-1], 0
    for k in range(len(ladder) - 1):
        chosen += ladder[k] <= target
    return chosen


@compiled(fastmath=True)
def assign_known(
    purchases: IntArray,
    starts: IntArray,
    classes: IntArray,
    store: IntArray,
    rates: FloatArray,
    likings: FloatArray,
    priors: FloatArray,
    seed: int,
) -> FloatArray:
    """Redraw `classes` (purchase,) by collapsed Gibbs sampling. Returns the Chinese restaurant's tables (store, class).

    `purchases` (purchase, 2) holds cells and products, and a customer's begin at each of `starts`. A class of
    -1 is none yet. A customer's own
    mix of classes is Dirichlet with the parameters `priors` (store, class). A purchase by a class is of a product in
    proportion to its `rates` (cell, class) times its `likings` (product, class).
    """
    np.random.seed(seed)
    count, tables = rates.shape[1], np.zeros(priors.shape)
    own, ladder, odds = np.zeros(count), np.zeros(count), np.zeros(count)
    for customer in range(len(starts) - 1):
        first, end = starts[customer], starts[customer + 1]
        for at in range(first, end):
            own[classes[at]] += classes[at] >= 0
        for at in range(first, end):
            cell, product, total = purchases[at, 0], purchases[at, 1], 0.0
            own[classes[at]] -= classes[at] >= 0
            shop = store[cell]
            for k in range(count):
                odds[k] = (own[k] + priors[shop, k]) * rates[cell, k] * likings[product, k]
            for k in range(count):
                total += odds[k]
                ladder[k] = total
            classes[at] = _pick(ladder)
            own[classes[at]] += 1
        if end - first > 1:
            # One at a time, a loyal customer's purchases would never leave their class.
            moving, placed, rescale = classes[first + int(np.random.random() * (end - first))], 0, 1.0
            for k in range(count):
                odds[k] = own[k] == 0 or k == moving
            for at in range(first, end):
                if classes[at] == moving:
                    cell, product, total = purchases[at, 0], purchases[at, 1], 0.0
                    shop = store[cell]
                    for k in range(count):
                        odds[k] *= (placed + priors[shop, k]) * rates[cell, k] * likings[product, k] * rescale
                        total += odds[k]
                    rescale, placed = 1 / total, placed + 1
            total = 0.0
            for k in range(count):
                total += odds[k]
                ladder[k] = total
            chosen = _pick(ladder)
            own[moving], own[chosen] = 0, placed
            for at in range(first, end):
                if classes[at] == moving:
                    classes[at] = chosen
        for at in range(first, end):
            k = classes[at]
            own[k] -= 1
            shop = store[purchases[at, 0]]
            fresh = priors[shop, k]
            tables[shop, k] += np.random.random() * (fresh + own[k]) <= fresh
    return tables


@compiled()
def assign_anonymous(
    purchases: IntArray, counts: FloatArray, reach: FloatArray, likings: FloatArray, seed: int
) -> tuple[FloatArray, FloatArray]:
    """Share out `counts` (purchase,) at random. Returns their sums (cell, class) and (product, class)."""
    np.random.seed(seed)
    by_cell, by_product, ladder = np.zeros(reach.shape), np.zeros(likings.shape), np.zeros(reach.shape[1])
    for at in range(len(counts)):
        cell, product, total = purchases[at, 0], purchases[at, 1], 0.0
        for k in range(len(ladder)):
            total += reach[cell, k] * likings[product, k]
            ladder[k] = total
        parts = min(int(np.ceil(counts[at])), 20 * len(ladder))
        for _ in range(parts):
            k = _pick(ladder)
            by_cell[cell, k] += counts[at] / parts
            by_product[product, k] += counts[at] / parts
    return by_cell, by_product
