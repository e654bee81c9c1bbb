"""Compiled walks down flat trees: for rows of features, and for all of a group's price sums at once."""

import math

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.compiling import compiled
from shelfwise.launch.size_cap import style_sales

PRICE, DISCOUNT, RELATIVE_PRICE = 0, 1, 2
LEAF = -1
_ROWS_AT_ONCE = 512
_STYLES_AT_ONCE = 64  # this many styles go through one tree in turn, while it is in the processor's cache

# roots, feature, threshold, left, right, missing_left, value: see Forest.
Nodes = tuple[IntArray, IntArray, FloatArray, IntArray, IntArray, BoolArray, FloatArray]


@compiled()
def walk_rows(nodes: Nodes, features: FloatArray) -> FloatArray:
    """(tree, row) the value of the leaf that each row of `features` reaches."""
    roots, feature, threshold, left, right, missing_left, value = nodes
    leaves = np.empty((len(roots), len(features)))
    # The rows advance one level at a time, so that the processor can overlap their work. Unsigned indices
    # spare Numba's test for a negative index.
    rows, places = np.empty(_ROWS_AT_ONCE, np.uint64), np.empty(_ROWS_AT_ONCE, np.uint64)
    for block in range(0, len(features), _ROWS_AT_ONCE):
        for tree in range(len(roots)):
            walking = min(_ROWS_AT_ONCE, len(features) - block)
            for i in range(walking):
                rows[i], places[i] = block + i, roots[tree]
                leaves[tree, block + i] = value[roots[tree]]
            while walking and feature[roots[tree]] != LEAF:
                kept = 0
                for i in range(walking):
                    row, at = rows[i], places[i]
                    x = features[row, np.uint64(feature[at])]
                    goes_left = (x <= threshold[at]) | ((x != x) & missing_left[at])
                    at = np.uint64(right[at] + goes_left * (left[at] - right[at]))
                    rows[np.uint64(kept)], places[np.uint64(kept)], leaves[tree, row] = row, at, value[at]
                    kept += feature[at] != LEAF
                walking = kept
    return leaves


@compiled(error_model="numpy")
def walk_sums(
    nodes: Nodes,
    boosted: bool,
    features: FloatArray,
    ladders: FloatArray,
    mean_prices: FloatArray,
    shares: FloatArray,
    stock: FloatArray,
    poisson: bool,
    table: FloatArray,
) -> None:
    """Fill `table` (style, rung, sum), which starts at zero, with expected sales.

    `features` is (style, rung, feature). `mean_prices` (sum,) ascends, and so do `ladders`, with NaN last.

    Each style goes down each tree once, carrying a range of rungs and an interval of relative prices. A split
    on price or discount divides the range, and a split on relative price divides the interval. At a leaf, the
    interval corresponds to a run of sums for each rung. The leaf's value is added at the start of that run
    and subtracted after its end, so one cumulative sum at the end adds up all the trees.
    """
    roots, feature, threshold, left, right, missing_left, value = nodes
    styles, rungs, sums = table.shape
    pending, pending_limits = np.empty((len(value), 3), np.int64), np.empty((len(value), 2))
    least, most = np.empty((styles, rungs)), np.empty((styles, rungs))  # relative prices over the sums
    for style in range(styles):
        for rung in range(rungs):
            least[style, rung] = _compared(ladders[style, rung] / mean_prices[-1], boosted)
            most[style, rung] = _compared(ladders[style, rung] / mean_prices[0], boosted)

    for block in range(0, styles, _STYLES_AT_ONCE):
        for root in roots:
            for style in range(block, min(block + _STYLES_AT_ONCE, styles)):
                node, low, high, waiting = root, 0, _top_rung(ladders, style), 0
                above, up_to = -np.inf, np.inf
                while high >= 0:
                    at = np.uint64(node)  # unsigned, which spares Numba's test for a negative index
                    while feature[at] > RELATIVE_PRICE:
                        x = features[style, 0, np.uint64(feature[at])]
                        goes_left = (x <= threshold[at]) | ((x != x) & missing_left[at])
                        at = np.uint64(left[at] if goes_left else right[at])
                    split, limit = feature[at], threshold[at]

                    if split == LEAF:
                        worth = value[at]
                        if not boosted:
                            worth = style_sales(worth, shares, stock, style, poisson) / len(roots)
                        for rung in range(low, high + 1):
                            if least[style, rung] > up_to or most[style, rung] <= above or above >= up_to:
                                continue
                            price, start = ladders[style, rung], 0
                            if most[style, rung] > up_to:
                                start = _first_at_or_below(up_to, price, mean_prices, boosted)
                            table[style, rung, start] += worth
                            if least[style, rung] <= above:
                                table[
                                    style, rung, _first_at_or_below(above, price, mean_prices, boosted)
                                ] -= worth
                        if waiting == 0:
                            break
                        waiting -= 1
                        node, low, high = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
                        above, up_to = pending_limits[waiting, 0], pending_limits[waiting, 1]
                    elif split == RELATIVE_PRICE:
                        node = left[at] if most[style, high] <= limit else right[at]
                        if least[style, low] <= limit < most[style, high]:
                            pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = (
                                left[at],
                                low,
                                high,
                            )
                            pending_limits[waiting, 0], pending_limits[waiting, 1] = above, min(up_to, limit)
                            waiting, above = waiting + 1, max(above, limit)
                    else:
                        x, cut = features[style, low, split], low + 1
                        while cut <= high and (features[style, cut, split] <= limit) == (x <= limit):
                            cut += 1
                        node = left[at] if x <= limit or (x != x and missing_left[at]) else right[at]
                        if cut <= high:
                            other = right[at] if x <= limit else left[at]
                            pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = other, cut, high
                            pending_limits[waiting, 0], pending_limits[waiting, 1] = above, up_to
                            waiting, high = waiting + 1, cut - 1

        for style in range(block, min(block + _STYLES_AT_ONCE, styles)):
            for rung in range(_top_rung(ladders, style) + 1):
                row = table[style, rung]
                total = sold = 0.0
                for k in range(sums):
                    if k == 0 or row[k] != 0:
                        total += row[k]
                        sold = max(total, 0.0)
                        if boosted:
                            sold = style_sales(math.exp(total), shares, stock, style, poisson)
                    row[k] = sold


@compiled()
def _top_rung(ladders: FloatArray, style: int) -> int:
    rung = ladders.shape[1] - 1
    while rung >= 0 and math.isnan(ladders[style, rung]):
        rung -= 1
    return rung


@compiled()
def _compared(x: float, boosted: bool) -> float:
    """scikit-learn's plain trees round their inputs to single precision, and its boosted trees do not."""
    return x if boosted else np.float64(np.float32(x))


@compiled(error_model="numpy")
def _first_at_or_below(limit: float, price: float, mean_prices: FloatArray, boosted: bool) -> int:
    """Find the first sum at which the relative price is at or below `limit`.

    The caller ensures that this holds at the last sum, and does not hold at the first.
    """
    above, below = 0, len(mean_prices) - 1
    # Sums are mostly evenly spaced, so interpolation lands next to the answer. Bisection is the fallback.
    share = (price / limit - mean_prices[above]) / (mean_prices[below] - mean_prices[above])
    guess = above + int(share * (below - above))
    while below - above > 1:
        middle = (above + below) // 2
        if above < guess < below:
            middle = guess
        elif above < guess + 1 < below:
            middle = guess + 1
        if _compared(price / mean_prices[middle], boosted) <= limit:
            below = middle
        else:
            above = middle
    return below
