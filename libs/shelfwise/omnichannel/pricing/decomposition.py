"""The decomposition of section 7.1.

Once the prices that all zones share are fixed, choosing the zones' own prices is a multiple-choice knapsack.
The dual values of any one knapsack's LP give a bound on every knapsack, so few LPs and fewer knapsacks are
solved.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import ShelfwiseError
from shelfwise.omnichannel.pricing.closed_form import narrow_to_peaks
from shelfwise.omnichannel.pricing.knapsack import Knapsack, multipliers, pack
from shelfwise.omnichannel.pricing.options import combine, ladders_of
from shelfwise.omnichannel.pricing.problem import Problem, Solution
from shelfwise.omnichannel.pricing.tables import Row, tabulate

NOTHING_FOUND = -2.0  # values are scaled so that no prices earn less than -1
QUICK_KNAPSACKS = 6


@dataclass(frozen=True)
class Found:
    """The best entry of some tables, if it beats the floor that was given."""

    shared: int
    picks: IntArray | None  # (zone,)
    value: float
    bound: float  # no allowed entry earns more; minus infinity if none is allowed


def table_size(problem: Problem) -> int:
    """How many numbers the decomposition's tables would hold, which grows as a power of the channels."""
    longest = {
        choice.channel: len(choice.ladder) for choice in sorted(problem.choices, key=lambda c: len(c.ladder))
    }
    shared_limits = sum(len(constraint.zones) != 1 for constraint in problem.constraints)
    return prod(longest.values()) * len(problem.product.today) * (len(longest) + shared_limits + 1)


def decompose(problem: Problem, start: FloatArray | None = None, quick: bool = False) -> Solution | None:
    """Find the best prices, or None if none obey the rules. `start` (zone, channel) is a feasible incumbent."""
    product = problem.product
    options = combine(ladders_of(narrow_to_peaks(problem)), product.shared)
    tables = tabulate([problem], options)
    floor = None if start is None else product.objective(start)
    value = np.where(tables.allowed, tables.value, -np.inf)
    found = search(value, tables.rows, floor, problem.gap, problem.node_limit, quick)
    prices = start if found.picks is None else options.pick(found.shared, found.picks)[0]
    if prices is None:
        if found.bound > -np.inf:  # some knapsack was left open
            raise ShelfwiseError(
                "The search reached its work limit before any prices obeyed every rule. "
                "Relax the tightest volume goal or linear rule."
            )
        return None
    return Solution(prices, product.objective(prices), found.bound)


def search(
    value: FloatArray, rows: list[Row], floor: float | None, gap: float, node_limit: int, quick: bool = False
) -> Found:
    """Pick the shared prices and one option in each zone, for the most `value` (shared, zone, option).

    `floor` is the value of allowed prices that are already known. `quick` solves only a few knapsacks, each
    with a narrow beam, so its bound may be loose.
    """
    value, usage, limits, on_units = _scaled(value, rows)
    allowed = np.isfinite(value)
    size = np.where(allowed, np.abs(value), 0).max(axis=(0, 2)).sum() or 1.0
    value /= size
    best = NOTHING_FOUND if floor is None else floor / size
    bounds = value.max(axis=2).sum(axis=1)
    least_usage = np.where(allowed[..., None], usage, np.inf).min(axis=2).sum(axis=1)
    bounds[(least_usage > limits).any(axis=1)] = -np.inf
    duals: dict[int, FloatArray] = {}
    proven, shared, picks = best, 0, None
    left = QUICK_KNAPSACKS if quick else len(bounds)
    while left and bounds.max() > (target := best + gap * abs(best)):
        k = int(bounds.argmax())
        # A limit that these shared prices cannot reach would only slow the knapsack.
        binds = np.where(allowed[k, ..., None], usage[k], -np.inf).max(axis=1).sum(axis=0) > limits
        sack = Knapsack(value[k], usage[k][..., binds], limits[binds], on_units[binds])
        if not binds.any():
            best, shared, picks = value[k].max(axis=1).sum(), k, value[k].argmax(axis=1)
            bounds[k] = -np.inf
        elif k not in duals:
            duals[k] = np.zeros(len(limits))
            duals[k][binds] = multipliers(sack, target)
            live = bounds > target
            relaxed = (value[live] - usage[live] @ duals[k]).max(axis=2).sum(axis=1) + duals[k] @ limits
            bounds[live] = np.minimum(bounds[live], relaxed)
        else:
            packing = pack(sack, duals[k][binds], best, gap, node_limit, quick)
            proven, bounds[k], left = max(proven, min(packing.bound, bounds[k])), -np.inf, left - 1
            if packing.picks is not None:
                best, shared, picks = packing.profit, k, packing.picks
    bound = max(proven, best, bounds.max())
    hopeless = floor is None and bound < NOTHING_FOUND + 0.5
    return Found(shared, picks, float(best * size), -np.inf if hopeless else float(bound * size))


def _scaled(value: FloatArray, rows: list[Row]) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray]:
    """The fields of a Knapsack, with a leading axis on the first two. A rule within one zone removes options."""
    value = value.copy()
    across = [row for row in rows if row.zone is None]
    for row in rows:
        if row.zone is not None:
            in_zone = value[:, row.zone : row.zone + 1]
            in_zone[np.broadcast_to(row.used > row.limit, in_zone.shape)] = -np.inf
    usage, limits = np.zeros((*value.shape, len(across))), np.zeros(len(across))
    for number, row in enumerate(across):
        size = np.abs(row.used).max(axis=(0, 2)).sum() or 1.0
        usage[..., number], limits[number] = row.used / size, row.limit / size
    return value, usage, limits, np.array([row.on_units for row in across], dtype=bool)
