"""The problem for one sum of prices: choose a rung for each style so that the offsets add up to a target.

These are the paper's (LP_k) and (IP_k). `offsets` (style, rung) count grid steps above a style's lowest
price. `values` (style, rung) are what the rungs earn, and are -inf on padding.
"""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled


def shadow_price(values: FloatArray, offsets: IntArray, target: int) -> float:
    """Return the LP's dual value for the constraint on the sum.

    The LP is solved greedily, by taking the edges of the styles' upper convex hulls from the steepest down.
    The dual value is the slope of the edge that reaches the target.
    """
    slopes, widths = _hull_edges(values, offsets)
    if not len(slopes):
        return 0.0
    order = np.argsort(-slopes)
    return float(slopes[order[np.searchsorted(np.cumsum(widths[order]), target)]])


@compiled()
def _hull_edges(values: FloatArray, offsets: IntArray) -> tuple[FloatArray, IntArray]:
    """The slope and width of every edge of every style's upper convex hull."""
    slopes, widths = np.empty(values.size), np.empty(values.size, np.int64)
    edges = 0
    for style in range(values.shape[0]):
        first = edges
        for rung in range(1, values.shape[1]):
            width = offsets[style, rung] - offsets[style, rung - 1]
            if width == 0:
                break
            rise = values[style, rung] - values[style, rung - 1]
            while edges > first and slopes[edges - 1] * width <= rise:
                edges -= 1
                rise += slopes[edges] * widths[edges]
                width += widths[edges]
            slopes[edges], widths[edges] = rise / width, width
            edges += 1
    return slopes[:edges], widths[:edges]


@compiled()
def best_totals(
    sales: FloatArray, earns: FloatArray, charges: FloatArray, start: int, stop: int
) -> FloatArray:
    """For each sum from `start` to `stop`, add up the value of every style's best rung.

    A rung's value is `sales` (style, rung, sum) times `earns`, minus `charges`. Those two are (style, rung),
    and padding is charged inf.
    """
    totals, best = np.empty(stop - start), np.empty(stop - start)
    for k in range(len(totals)):
        totals[k] = 0.0
    for style in range(sales.shape[0]):
        for k in range(len(best)):
            best[k] = -np.inf
        for rung in range(sales.shape[1]):
            units, each, charge = sales[style, rung, start:stop], earns[style, rung], charges[style, rung]
            if charge < np.inf:
                for k in range(len(best)):
                    worth = units[k] * each - charge
                    best[k] = worth if worth > best[k] or worth != worth else best[k]
        for k in range(len(best)):
            totals[k] += best[k]
    return totals


def cheapest_rungs(losses: FloatArray, offsets: IntArray, target: int, budget: float) -> IntArray | None:
    """Find the rungs (style,) that meet the target with the least total loss, or None if that exceeds `budget`.

    Each style's best rung has a loss of 0. With a small budget most styles can afford no other rung, so they
    are fixed at once. The rest are solved by divide and conquer, with a dynamic programme for each half, so
    memory is linear in the number of sums.
    """
    usable = losses <= budget
    rungs = usable.argmax(axis=1)
    lowest = offsets[np.arange(len(rungs)), rungs]
    target -= int(lowest.sum())
    free = np.flatnonzero(usable.sum(axis=1) > 1)
    if target < 0 or not len(free):
        return rungs if target == 0 else None
    steps = np.where(usable, offsets - lowest[:, None], -1)[free]
    losses = losses[free]
    parts = [(0, len(free), target)]
    while parts:
        first, last, total = parts.pop()
        if last - first == 1:
            matches = np.flatnonzero(steps[first] == total)
            if not len(matches):
                return None
            rungs[free[first]] = matches[0]
            continue
        middle = (first + last) // 2
        left = _least_losses(losses[first:middle], steps[first:middle], total)
        right = _least_losses(losses[middle:last], steps[middle:last], total)
        joined = left + right[::-1]
        share = int(joined.argmin())
        if joined[share] > budget:
            return None
        parts += [(first, middle, share), (middle, last, total - share)]
    return rungs


@compiled()
def _least_losses(losses: FloatArray, steps: IntArray, target: int) -> FloatArray:
    """(target + 1,) the least loss at which the styles' steps add up to each total. A step of -1 is barred."""
    least, following = np.empty(target + 1), np.empty(target + 1)
    for total in range(target + 1):
        least[total] = following[total] = np.inf
    least[0] = 0.0
    reach = 0
    for style in range(losses.shape[0]):
        known = reach + 1
        for total in range(known):
            following[total] = np.inf
        for rung in range(losses.shape[1]):
            step, loss = steps[style, rung], losses[style, rung]
            if 0 <= step <= target:
                reached = following[step : step + known]
                for total in range(len(reached)):
                    reached[total] = min(reached[total], least[total] + loss)
                reach = max(reach, step + len(reached) - 1)
        least, following = following, least
    return least
