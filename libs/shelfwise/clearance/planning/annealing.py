"""Improving a plan on the whole ladder by simulated annealing, where the lattice is too large to search."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.planning.bound import Relaxed
from shelfwise.clearance.planning.compiled import Cases, play
from shelfwise.clearance.planning.problem import Problem
from shelfwise.compiling import compiled

_HOT, _COLD = 2e-4, 5e-6  # as shares of the plan's value


def anneal(
    problem: Problem, cases: Cases, relaxed: Relaxed, lawful: IntArray, work: float
) -> tuple[IntArray, float]:
    """A plan (cluster, week) that is no worse than the `lawful` one, and its value. `work` is in case-weeks."""
    limits = (
        problem.max_price_points.astype(float),
        problem.min_stock.astype(float),
        float(problem.max_leftover),
    )
    penalty = relaxed.charge + 0.05 * float(cases.prices[lawful[:, -1]].mean())
    starts = (
        [(lawful, 0.0), (mended, work)] if (mended := _mended(problem, cases, relaxed)) is not None else []
    )
    found = [
        _anneal(cases, np.ascontiguousarray(start), *limits, penalty, effort) for start, effort in starts
    ]
    if not found or found[1][1] <= found[0][1]:
        found.append(_anneal(cases, np.ascontiguousarray(lawful), *limits, penalty, work))
    best, value = max(found, key=lambda each: each[1])
    return best, value + problem.salvage_price * float(problem.demand.stock.sum())


def _mended(problem: Problem, cases: Cases, relaxed: Relaxed) -> IntArray | None:
    """The relaxed plan, with categories merged week by week until it keeps every rule but that on leftovers."""
    steps, left = (
        np.maximum.accumulate(relaxed.steps, axis=0),
        np.zeros((len(relaxed.steps), len(cases.exposure) + 1)),
    )

    def worth(plan: IntArray) -> float:
        if not cases.allowed[np.arange(len(plan))[:, None], np.arange(plan.shape[1]), plan].all():
            return -np.inf
        value = sum(play(cases, cluster, path, left[cluster]) for cluster, path in enumerate(plan))
        return float(value - relaxed.charge * left[:, -1].sum())

    def merges(week: int, edges: IntArray, pairs: Iterable[int]) -> Iterator[IntArray]:
        for pair in pairs:
            for source in (edges[pair], edges[pair + 1]):
                plan = steps.copy()
                plan[edges[pair] : edges[pair + 2], week:] = steps[source, week:]
                yield np.maximum.accumulate(plan, axis=1)

    for week in range(steps.shape[1]):
        for _ in steps:
            edges = np.r_[0, np.flatnonzero(np.diff(steps[:, week:], axis=0).any(axis=1)) + 1, len(steps)]
            worth(steps)
            pairs = np.arange(len(edges) - 2)
            thin = np.add.reduceat(left[:, week], edges[:-1]) < problem.min_stock[week]
            if (met := np.diff(steps[edges[:-1], week]) == 0).any():
                pairs = pairs[met]
            elif len(pairs) < problem.max_price_points[week]:
                pairs = pairs[thin[:-1] | thin[1:]]
            if not len(pairs):
                break
            # In a week with no changes, the merge must come with the last change before it.
            since = int(np.flatnonzero(problem.may_change[: week + 1]).max(initial=0))
            steps = max(merges(since, edges, pairs), key=worth)
    steps = np.ascontiguousarray(steps)
    sound = worth(steps) > -np.inf and _in_order(cases, steps, problem.max_price_points.astype(float))
    return steps if sound and _stocked(steps, left, problem.min_stock.astype(float)) else None


@compiled()
def _move(steps: IntArray) -> None:
    """Move a run of clusters by a step in a run of weeks, or give it a neighbour's prices, or a neighbouring week's."""
    clusters, weeks = steps.shape
    first, opens, kind = np.random.randint(clusters), np.random.randint(weeks), np.random.random()
    closes, way = np.random.randint(opens, weeks) + 1, 2 * np.random.randint(2) - 1
    last = first + 1
    if kind < 0.3:
        if 0 <= first + way < clusters:
            for cluster in range(first, first - way * np.random.randint(1, 4), -way):
                if 0 <= cluster < clusters:
                    steps[cluster] = steps[first + way]
        return
    if kind < 0.38:  # part a category from the start
        while 0 <= first + way < clusters and steps[first + way, 0] == steps[last - 1, 0]:
            first += way
        steps[min(first, last - 1) : max(first + 1, last), :closes] += way
        return
    # Those that share a price move together.
    while first and steps[first - 1, opens] == steps[first, opens]:
        first -= 1
    while last < clusters and (steps[last, opens] == steps[last - 1, opens] or np.random.random() < 0.2):
        last += 1
    if kind < 0.75:
        steps[first:last, opens:closes] += way
    elif kind < 0.85:
        if first + way >= 0 and last + way <= clusters:
            for week in range(opens, weeks):
                steps[first:last, week] = steps[first - 1 if way < 0 else last, week]
    elif 0 <= opens + way < weeks:
        steps[first:last, opens] = steps[first:last, opens + way]


@compiled()
def _in_order(cases: Cases, steps: IntArray, caps: FloatArray) -> bool:
    """Whether the prices keep every rule that does not depend on stock."""
    for week in range(steps.shape[1]):
        points = 1
        for cluster in range(len(steps)):
            step = steps[cluster, week]
            if not (0 <= step < len(cases.prices) and cases.allowed[cluster, week, step]):
                return False
            if (
                week
                and step != steps[cluster, week - 1]
                and (step < steps[cluster, week - 1] or not cases.may_change[week])
            ):
                return False
            if cluster and step != steps[cluster - 1, week]:
                points += 1
                if step < steps[cluster - 1, week] or (
                    week and steps[cluster, week - 1] == steps[cluster - 1, week - 1]
                ):
                    return False
        if points > caps[week]:
            return False
    return True


@compiled()
def _stocked(steps: IntArray, left: FloatArray, least: FloatArray) -> bool:
    for week in range(steps.shape[1]):
        behind = 0.0
        for cluster in range(len(steps) if least[week] and steps[0, week] != steps[-1, week] else 0):
            behind += left[cluster, week]
            if cluster + 1 == len(steps) or steps[cluster + 1, week] != steps[cluster, week]:
                if behind < least[week]:
                    return False
                behind = 0.0
    return True


@compiled()
def _anneal(
    cases: Cases,
    steps: IntArray,
    caps: FloatArray,
    least: FloatArray,
    most_left: float,
    penalty: float,
    work: float,
) -> tuple[IntArray, float]:
    np.random.seed(0)
    clusters, weeks = steps.shape
    left = np.zeros((clusters, weeks + 1))
    values = np.array([play(cases, cluster, steps[cluster], left[cluster]) for cluster in range(clusters)])
    best, highest, scale, done = steps, values.sum(), np.abs(values).sum(), 0.0
    if left[:, -1].sum() > most_left:
        highest = -np.inf
    while done < work:
        # Too many leftovers are only penalised on the way, since the best plans lie right at their limit.
        penalty *= 1.001 if left[:, -1].sum() > most_left and done > work / 3 else 1.0
        tried, done = steps.copy(), done + weeks * clusters / 20
        _move(tried)
        if not _in_order(cases, tried, caps):
            continue
        new_values, new_left = values.copy(), left.copy()
        for cluster in range(clusters):
            if (tried[cluster] != steps[cluster]).any():
                new_values[cluster] = play(cases, cluster, tried[cluster], new_left[cluster])
                done += weeks * (cases.first[cluster + 1] - cases.first[cluster])
        heat = scale * _HOT * (_COLD / _HOT) ** (done / work)
        excess, new_excess = max(left[:, -1].sum() - most_left, 0), max(new_left[:, -1].sum() - most_left, 0)
        gain = new_values.sum() - values.sum() - penalty * (new_excess - excess)
        if gain > heat * math.log(np.random.random()) and _stocked(tried, new_left, least):
            steps, values, left = tried, new_values, new_left
            if values.sum() > highest and not new_excess:
                best, highest = steps, values.sum()
    return best, highest
