"""For a lattice too large to hold in memory: smaller lattices to search."""

import numpy as np

from shelfwise.arrays import BoolArray, IntArray
from shelfwise.clearance.planning.lattice import count_paths
from shelfwise.clearance.planning.problem import Problem

GOLDEN_RATIO = 0.6180339887  # minus one; the fractional parts of its multiples are spread most evenly


def narrow(
    problem: Problem, max_paths: int, incumbent: IntArray | None, turn: int
) -> tuple[IntArray, BoolArray]:
    """Choose a subset of the prices, and the weeks (week,) in which they may change, with at most `max_paths` paths.

    The best plan so far, `incumbent` (cluster, week), remains possible. Successive turns alternate between
    favouring more prices and more weeks.
    """
    random, total = np.random.default_rng(turn), len(problem.prices)
    changes = np.arange(len(problem.may_change)) == 0
    changes[problem.may_change.argmax()] = True
    # The weeks in which a lock or a lower cap may force a change.
    tighter = np.diff(np.minimum.accumulate(np.minimum(problem.max_price_points, len(problem.allowed)))) < 0
    changes[1:] |= problem.may_change[1:] & (tighter | np.diff(problem.allowed, axis=1).any(axis=(0, 2)))
    tops = problem.allowed.argmax(axis=2)
    if incumbent is None:
        feet = total - 1 - problem.allowed[:, -1, ::-1].argmax(axis=1)
        offered = {total - 1, int(feet.min()), *tops[problem.allowed.sum(axis=2) == 1].tolist()}
        wanted = _evenly(np.unique(tops)) + _evenly(np.arange(total))
    else:
        offered = set(incumbent.ravel().tolist())
        changes[1:] |= np.diff(incumbent).any(axis=0)
        distance = np.abs(np.arange(total)[:, None] - np.array(sorted(offered))).min(axis=1)
        wanted = np.argsort(distance * random.random(total), kind="stable").tolist()
    spare = np.flatnonzero(problem.may_change & ~changes)
    weeks = _evenly(spare) if incumbent is None else random.permutation(spare).tolist()
    stages = int(changes.sum())
    target = stages + len(weeks) if turn % 2 else min(stages + len(weeks), max(stages, 4))
    for price in wanted:
        if count_paths(len(offered) + 1, target) <= max_paths:
            offered.add(price)
    for week in weeks:
        changes[week] = count_paths(len(offered), int(changes.sum()) + 1) <= max_paths
    return np.array(sorted(offered)), changes


def _evenly(items: IntArray) -> list[int]:
    """Order the items so that the first few, however many are taken, cover their range evenly."""
    return list(items[np.argsort((np.arange(len(items)) * GOLDEN_RATIO) % 1)].tolist())
