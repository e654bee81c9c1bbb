"""Compiled walks down flat trees: for rows of features, and for all of a group's price sums at once."""

import math

import numpy as np
from numba import njit

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.launch.size_cap import style_sales

PRICE, DISCOUNT, RELATIVE_PRICE = 0, 1, 2
LEAF = -1
_STYLES_AT_ONCE = 64  # go down one tree in turn, while it is in the processor's cache

# roots, feature, threshold, left, right, missing_left, value: see Forest.
Nodes = tuple[IntArray, IntArray, FloatArray, IntArray, IntArray, BoolArray, FloatArray]


@njit(cache=True, nogil=True)
def walk_rows(nodes: Nodes, features: FloatArray) -> FloatArray:
    """(tree, row) the value of the leaf that each row of `features` reaches."""
    roots, feature, threshold, left, right, missing_left, value = nodes
    leaves = np.empty((len(roots), len(features)))
    for tree in range(len(roots)):
        for row in range(len(features)):
            node = roots[tree]
            while feature[node] != LEAF:
                x = features[row, feature[node]]
                node = left[node] if x <= threshold[node] or (x != x and missing_left[node]) else right[node]
            leaves[tree, row] = value[node]
    return leaves


@njit(cache=True, nogil=True, error_model="numpy")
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
    A block of rungs by sums goes down a tree together until a split cuts it. For one rung, only splits on
    relative price depend on the sum, and each cuts an interval of sums in two. A leaf marks the two ends of
    its interval, and one running total then adds up all the trees.
    """
    roots, feature, threshold, left, right, missing_left, value = nodes
    styles, rungs, sums = table.shape
    pending = np.empty((rungs + sums, 5), np.int64)  # blocks never overlap
    # A style's rungs mostly reach the same leaves, whose capped sales are worked out once.
    leaf_sales = np.empty(len(value))
    leaf_style = np.empty(len(value), np.int64)
    for node in range(len(value)):
        leaf_style[node] = -1

    for block in range(0, styles, _STYLES_AT_ONCE):
        for root in roots:
            for style in range(block, min(block + _STYLES_AT_ONCE, styles)):
                node, low, high, start, stop, waiting = root, 0, _top_rung(ladders, style), 0, sums, 0
                while high >= 0:
                    split, limit = feature[node], threshold[node]
                    if split == LEAF:
                        if leaf_style[node] != style:
                            leaf_style[node], leaf_sales[node] = style, value[node]
                            if not boosted:
                                sold = style_sales(value[node], shares, stock, style, poisson)
                                leaf_sales[node] = sold / len(roots)
                        for rung in range(low, high + 1):
                            table[style, rung, start] += leaf_sales[node]
                            if stop < sums:
                                table[style, rung, stop] -= leaf_sales[node]
                        if waiting == 0:
                            break
                        waiting -= 1
                        node, low, high = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
                        start, stop = pending[waiting, 3], pending[waiting, 4]
                        continue

                    if split == RELATIVE_PRICE:
                        first = _compared(ladders[style, low] / mean_prices[stop - 1], boosted)
                        last = _compared(ladders[style, high] / mean_prices[start], boosted)
                    else:
                        first = features[style, low, split]
                        last = features[style, high, split]
                    if (first <= limit) == (last <= limit):
                        goes_left = (first <= limit) | ((first != first) & missing_left[node])
                        node = left[node] if goes_left else right[node]
                    elif low < high:
                        waiting = _put_off(pending, waiting, node, low + 1, high, start, stop)
                        high = low
                    else:
                        cut = _first_at_or_below(
                            limit, ladders[style, low], mean_prices, start, stop, boosted
                        )
                        waiting = _put_off(pending, waiting, left[node], low, high, cut, stop)
                        node, stop = right[node], cut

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


@njit(cache=True, nogil=True)
def _top_rung(ladders: FloatArray, style: int) -> int:
    rung = ladders.shape[1] - 1
    while rung >= 0 and math.isnan(ladders[style, rung]):
        rung -= 1
    return rung


@njit(cache=True, nogil=True)
def _put_off(pending: IntArray, waiting: int, node: int, low: int, high: int, start: int, stop: int) -> int:
    pending[waiting, 0], pending[waiting, 1], pending[waiting, 2] = node, low, high
    pending[waiting, 3], pending[waiting, 4] = start, stop
    return waiting + 1


@njit(cache=True, nogil=True)
def _compared(x: float, boosted: bool) -> float:
    """scikit-learn's plain trees round their inputs to single precision, and its boosted trees do not."""
    return x if boosted else np.float64(np.float32(x))


@njit(cache=True, nogil=True, error_model="numpy")
def _first_at_or_below(
    limit: float, price: float, mean_prices: FloatArray, start: int, stop: int, boosted: bool
) -> int:
    """The first sum with a relative price at or below the limit. `stop` - 1 has one, and `start` has not."""
    above, below = start, stop - 1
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
