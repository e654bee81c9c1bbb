"""A bound on every plan, where the lattice is too large to search.

Clusters that share a price stay together. So the first week's cap on price points splits the chain into a few runs,
each of which follows one path to the end. The bound plans each run alone, with a price on leftovers, and takes the best
split. A run's best path is found by branch and bound, in which the rest of a path is worth at most what each article
would make of it alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.planning.compiled import Cases, carried, one_week, play, sold_at
from shelfwise.clearance.planning.problem import Problem
from shelfwise.compiling import compiled

_DEMANDS, _RATES, _AGES = 28, 7, 6  # the points of the tables of what is still to come
_CHARGES = 5  # how many prices on leftovers are tried
_MOST_CELLS = 60_000_000
_TOLERANCE = 4e-3  # of a run's value, within which its search stops


@dataclass(frozen=True)
class Relaxed:
    """The best split at one price on leftovers. Its `steps` (cluster, week) may break the rules between runs."""

    bound: float
    steps: IntArray
    charge: float
    excess: float  # of its leftovers over their limit


def relax(problem: Problem, cases: Cases, steps: IntArray, work: float) -> Relaxed:
    """`steps` is any plan within the rules, and `work` is in case-weeks. Less work gives a looser bound."""
    low = high = _bound_at(problem, cases, steps, 0.0, work)
    lowest, usual = low.bound, float(cases.prices[steps[:, -1]].mean())
    for _ in range(_CHARGES if low.excess > 0 else 0):
        if high.excess > 0:
            charge = 3 * high.charge or usual / 3
        else:  # the bound is convex in the price, and these are two of its tangents
            crossing = low.bound - high.bound + low.excess * low.charge - high.excess * high.charge
            reach = 0.1 * (high.charge - low.charge)
            charge = float(
                np.clip(crossing / (low.excess - high.excess), low.charge + reach, high.charge - reach)
            )
        found = _bound_at(problem, cases, high.steps, charge, work / _CHARGES)
        low, high = (found, high if high.excess <= 0 else found) if found.excess > 0 else (low, found)
        lowest = min(lowest, found.bound)
    return replace(high, bound=lowest)


def _bound_at(problem: Problem, cases: Cases, steps: IntArray, charge: float, work: float) -> Relaxed:
    clusters, runs = len(problem.allowed), int(min(problem.max_price_points[0], len(problem.allowed)))
    stock = float(problem.demand.stock.sum())
    cases = cases._replace(reward=cases.reward + charge)
    rates, ahead = _tables(cases)
    # (first, end) a bound for each run of clusters, and whether it has been searched.
    bounds, searched = (
        np.full((clusters + 1, clusters + 1), -np.inf),
        np.zeros((clusters + 1, clusters + 1), bool),
    )
    bounds[np.triu_indices(clusters + 1, 1)] = np.inf
    paths, pending = np.unique(steps, axis=0), [(first, first + 1) for first in range(clusters)]
    found = {}
    while pending:
        for first, end in pending:
            most, path, spent = _search(cases, rates, ahead, first, end, paths, max(work, 0) / 15)
            bounds[first, end], searched[first, end], work = min(bounds[first, end], most), True, work - spent
            found[first, end] = path
            paths = (
                np.vstack([paths[-40:], path])
                if most > -np.inf and not (paths == path).all(axis=1).any()
                else paths
            )
        for middle in range(1, clusters):  # a run earns no more than its two parts
            before, after = bounds[:middle, middle, None], bounds[middle, middle + 1 :]
            with np.errstate(invalid="ignore"):
                bounds[:middle, middle + 1 :] = np.fmin(bounds[:middle, middle + 1 :], before + after)
        value, split = _best_split(bounds, runs)
        pending = [run for run in split if not searched[run] and work > 0]
    steps, left = steps.copy(), np.zeros((clusters, steps.shape[1] + 1))
    for first, end in split:
        steps[first:end] = found.get((first, end), steps[first])
    for cluster, path in enumerate(steps):
        play(cases, cluster, path, left[cluster])
    value += problem.salvage_price * stock + (charge * (problem.max_leftover - stock) if charge else 0)
    return Relaxed(value, steps, charge, float(left[:, -1].sum() - problem.max_leftover))


def _best_split(bounds: FloatArray, runs: int) -> tuple[float, list[tuple[int, int]]]:
    values, starts = np.r_[0, np.full(len(bounds) - 1, -np.inf)], list[IntArray]()
    staying = bounds.copy()
    np.fill_diagonal(staying, 0)
    for _ in range(runs):
        totals = values[:, None] + staying
        values, starts = totals.max(axis=0), [totals.argmax(axis=0), *starts]
    edges = [len(bounds) - 1]
    for start in starts:
        edges.append(int(start[edges[-1]]))
    return float(values[-1]), [
        (first, end) for first, end in zip(edges[1:], edges, strict=False) if first < end
    ]


def _tables(cases: Cases) -> tuple[FloatArray, FloatArray]:
    """Each case's range of log rates (case, 2), and the most that it can add (case, week, price, age, demand, rate)."""
    count, weeks, prices = cases.pull.shape
    rates = np.column_stack([cases.pull.min(axis=(1, 2)), cases.pull.max(axis=(1, 2))]) / (1 - cases.lag)
    rates += np.array([-1.5, 1e-6])
    rates[:, 1] = np.maximum(rates[:, 1], cases.last_log_rate)
    points = _RATES if cases.lag else 1
    demands = int(np.clip(_MOST_CELLS / (count * (weeks + 1) * prices * _AGES * points), 8, _DEMANDS))
    ahead = np.zeros((count, weeks + 1, prices, _AGES, demands, points), np.float32)
    _fill(cases, rates, ahead)
    return rates, ahead


@compiled(inline="always")
def _look_up(
    cases: Cases,
    rates: FloatArray,
    ahead: FloatArray,
    case: int,
    week: int,
    step: int,
    run: int,
    wanted: float,
    log_rate: float,
) -> float:
    """What is still to come after `week`, in which the price had stood for `run` weeks."""
    table = ahead[case, week + 1, step, min(run, _AGES - 1)]
    demands, points = table.shape
    place = min(demands * wanted / (wanted + max(cases.stock[case], 1.0)), demands - 1.0)
    row = min(int(place), demands - 2)
    along = min(max((log_rate - rates[case, 0]) / (rates[case, 1] - rates[case, 0]), 0.0), 1.0) * (points - 1)
    column = min(int(along), max(points - 2, 0))
    beside = min(column + 1, points - 1)
    low = table[row, column] + (along - column) * (table[row, beside] - table[row, column])
    high = table[row + 1, column] + (along - column) * (table[row + 1, beside] - table[row + 1, column])
    return float(low + (place - row) * (high - low))


@compiled()
def _fill(cases: Cases, rates: FloatArray, ahead: FloatArray) -> None:
    """Backward induction for each case alone. An old price counts as no older than the table goes."""
    count, _, prices, ages, demands, points = ahead.shape
    for case in range(count):
        allowed = cases.allowed[np.searchsorted(cases.first, case, side="right") - 1]
        for week in range(len(cases.exposure) - 1, 0, -1):
            for row, column in np.ndindex(demands, points):
                wanted = max(cases.stock[case], 1.0) * row / (demands - row)
                sold = sold_at(cases, case, wanted)
                log_rate = rates[case, 0] + (rates[case, 1] - rates[case, 0]) * column / max(points - 1, 1)
                carry, lower = carried(cases, case, week, log_rate, sold), -1e12
                for step in range(prices - 1, -1, -1):
                    ahead[case, week, step, :, row, column] = fresh = lower
                    for run in range(min(ages, week) + 1 if allowed[week, step] else 0):
                        rate, more = one_week(cases, case, week, step, run, carry, wanted)
                        worth = cases.reward[case, step] * (sold_at(cases, case, more) - sold)
                        worth += _look_up(cases, rates, ahead, case, week, step, run, more, rate)
                        if run:
                            ahead[case, week, step, run - 1, row, column] = max(worth, lower)
                        elif cases.may_change[week]:
                            fresh = worth - cases.relabel_cost * (cases.stock[case] - sold)
                    lower = max(lower, fresh)


@compiled()
def _search(
    cases: Cases, rates: FloatArray, ahead: FloatArray, first: int, end: int, paths: IntArray, work: float
) -> tuple[float, IntArray, float]:
    """A bound for the clusters from `first` to before `end` on one path, the best path found, and the work done."""
    weeks, prices = cases.allowed.shape[1:]
    own, allowed = (
        np.arange(cases.first[first], cases.first[end]),
        cases.allowed[first:end].sum(axis=0) == end - first,
    )
    best, best_path, left, done = -np.inf, paths[0].copy(), np.zeros(weeks + 1), 0.0
    for known in paths:
        if allowed.ravel()[np.arange(weeks) * prices + known].all():
            value = sum([play(cases, cluster, known, left) for cluster in range(first, end)])
            best, best_path = (value, known.copy()) if value > best else (best, best_path)
    # For each week of the path so far, and each price that it might have: the cases' states, and the bound.
    state, earned = np.zeros((weeks, prices, len(own), 3)), np.zeros((weeks, prices))
    hopes, runs = np.full((weeks, prices), -np.inf), np.zeros((weeks, prices), np.int64)
    path, week, closed, entering = np.zeros(weeks, np.int64), 0, -np.inf, True
    while week >= 0:
        if entering:
            before = path[week - 1] if week else 0
            hopes[week] = -np.inf
            for step in range(before, prices if cases.may_change[week] or not week else before + 1):
                if not allowed[week, step]:
                    continue
                run, gain, hope = runs[week - 1, before] + 1 if week and step == before else 0, 0.0, 0.0
                for slot, case in enumerate(own):
                    carry, wanted, sold = state[week - 1, before, slot]
                    if not week:
                        carry, wanted, sold = (
                            carried(cases, case, 0, cases.last_log_rate[case], 0.0),
                            0.0,
                            0.0,
                        )
                    moved = cases.prices[step] != (cases.prices[before] if week else cases.today[case])
                    rate, more = one_week(cases, case, week, step, run, carry, wanted)
                    now = sold_at(cases, case, more)
                    gain += cases.reward[case, step] * (now - sold) - moved * cases.relabel_cost * (
                        cases.stock[case] - sold
                    )
                    hope += _look_up(cases, rates, ahead, case, week, step, run, more, rate)
                    state[week, step, slot] = (
                        carried(cases, case, min(week + 1, weeks - 1), rate, now),
                        more,
                        now,
                    )
                earned[week, step] = cases.share * gain + (earned[week - 1, before] if week else 0.0)
                hopes[week, step], runs[week, step] = earned[week, step] + cases.share * hope, run
                done += len(own)
        step = int(np.argmax(hopes[week]))
        hope, path[week] = hopes[week, step], step
        if week == weeks - 1 and hope > best:
            best, best_path = hope, path.copy()
        enough = best + _TOLERANCE * abs(best) if best > -np.inf else -1e11
        entering = week < weeks - 1 and hope > enough and done < work
        if entering:
            hopes[week, step], week = -np.inf, week + 1
        else:
            closed, week = max(closed, hope), week - 1
    return max(best, closed), best_path, done
