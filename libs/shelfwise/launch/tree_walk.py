"""Compiled walks down flat trees: for rows of features, and for all of a group's price sums at once."""

import math

import numpy as np
from numba import njit

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.launch.size_cap import style_sales

PRICE, DISCOUNT, RELATIVE_PRICE = 0, 1, 2
LEAF = -1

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
    discounts: FloatArray,
    mean_prices: FloatArray,
    shares: FloatArray,
    stock: FloatArray,
    poisson: bool,
) -> FloatArray:
    """(style, rung, sum) expected sales, where `mean_prices` (sum,) ascends.

    With a style's price fixed, only splits on relative price depend on the sum, and each cuts an interval of
    sums in two. A leaf marks the two ends of its interval, and one running total then adds up all the trees.
    """
    roots, feature, threshold, left, right, missing_left, value = nodes
    styles, rungs = ladders.shape
    sums = len(mean_prices)
    table = np.empty((styles, rungs, sums))
    steps = np.empty(sums + 1)
    pending = np.empty((sums + 1, 3), np.int64)  # intervals never overlap, so there are at most `sums`
    # A style's rungs mostly reach the same leaves, whose capped sales are worked out once.
    leaf_sales = np.empty(len(value))
    leaf_style = np.empty(len(value), np.int64)
    for node in range(len(value)):
        leaf_style[node] = -1

    for style in range(styles):
        for rung in range(rungs):
            price = ladders[style, rung]
            features[style, PRICE] = _compared(price, boosted)
            features[style, DISCOUNT] = _compared(discounts[style, rung], boosted)
            for k in range(sums + 1):
                steps[k] = 0.0
            for tree in range(len(roots) if price == price and sums > 0 else 0):
                node, start, stop, waiting = roots[tree], 0, sums, 0
                while True:
                    split = feature[node]
                    if split == RELATIVE_PRICE:
                        cut = _first_at_or_below(threshold[node], price, mean_prices, start, stop, boosted)
                        if start < cut < stop:
                            pending[waiting, 0] = left[node]
                            pending[waiting, 1] = cut
                            pending[waiting, 2] = stop
                            waiting += 1
                            stop = cut
                        node = left[node] if cut == start else right[node]
                    elif split != LEAF:
                        x = features[style, split]
                        goes_left = x <= threshold[node] or (x != x and missing_left[node])
                        node = left[node] if goes_left else right[node]
                    else:
                        if leaf_style[node] != style:
                            leaf_style[node] = style
                            leaf_sales[node] = value[node]
                            if not boosted:
                                sold = style_sales(value[node], shares, stock, style, poisson)
                                leaf_sales[node] = sold / len(roots)
                        steps[start] += leaf_sales[node]
                        steps[stop] -= leaf_sales[node]
                        if waiting == 0:
                            break
                        waiting -= 1
                        node, start, stop = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]

            total = sold = 0.0
            for k in range(sums):
                total += steps[k]
                if not boosted:
                    sold = max(total, 0.0)
                elif price == price and (k == 0 or steps[k] != 0):
                    sold = style_sales(math.exp(total), shares, stock, style, poisson)
                table[style, rung, k] = sold
    return table


@njit(cache=True, nogil=True)
def _compared(x: float, boosted: bool) -> float:
    """scikit-learn's plain trees round their inputs to single precision, and its boosted trees do not."""
    return x if boosted else np.float64(np.float32(x))


@njit(cache=True, nogil=True, error_model="numpy")
def _first_at_or_below(
    threshold: float, price: float, mean_prices: FloatArray, start: int, stop: int, boosted: bool
) -> int:
    """The first sum in [start, stop) with a relative price at or below the threshold, or else `stop`."""
    if _compared(price / mean_prices[start], boosted) <= threshold:
        return start
    if _compared(price / mean_prices[stop - 1], boosted) > threshold:
        return stop
    while start < stop:
        middle = (start + stop) // 2
        if _compared(price / mean_prices[middle], boosted) <= threshold:
            stop = middle
        else:
            start = middle + 1
    return start
