"""For a lattice too large to hold in memory: smaller lattices to search, and a bound on the full one."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.planning.lattice import count_paths
from shelfwise.clearance.planning.problem import Problem
from shelfwise.clearance.planning.valuation import SalesCurves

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


def revenue_bound(problem: Problem, curves: SalesCurves) -> float:
    """Bound the revenue of any plan, by planning each cluster alone with optimistic sales."""
    tilts, clusters = problem.demand.tilts, range(len(problem.allowed))
    return sum(
        _cluster_bound(problem, curves, cluster, tilt) for cluster in clusters for tilt in tilts
    ) / len(tilts)


def _cluster_bound(
    problem: Problem, curves: SalesCurves, cluster: int, tilt: float, bands: int = 200
) -> float:
    """Bound one cluster's revenue by a dynamic programme over boxes of paths.

    A box holds the paths that share the present price and a band of units sold. For each article it keeps the
    range of their rates of sale and of their cumulative demand. It also keeps their highest `banked`, which
    is income minus the present price times units sold, and so changes only when the price is cut.
    """
    demand, members = problem.demand, np.flatnonzero(problem.cluster == cluster)
    prices, stock = problem.prices, demand.stock[members]
    step, banked, units = np.zeros(1, np.int64), np.zeros(1), np.zeros(1)
    high = low = np.zeros((1, len(members)))
    fast = slow = demand.last_log_rate[None, members]
    regular = demand.regular_price[members]

    def sold(wanted: FloatArray) -> FloatArray:
        return np.column_stack([curves.sold(int(a), wanted[:, i]) for i, a in enumerate(members)])

    for week, allowed in enumerate(problem.allowed[cluster]):
        moves = step[:, None] <= np.arange(len(prices))
        if week and not problem.may_change[week]:
            moves = step[:, None] == np.arange(len(prices))
        box, to = np.nonzero(moves & allowed)
        banked = banked[box] + (prices[step[box]] - prices[to]) * units[box]
        pull = demand.base[members, week] + demand.pull(week, members, prices[:, None], tilt)[to]
        stands = ((to == step[box]) | (week == 0))[:, None] & (prices[to, None] < regular)
        ages = (stands * (week > 0), stands * (week + np.maximum(demand.price_age[members], 1)))
        # The upper bound on the rate assumes the most recent price change and the most stock. The lower bound
        # assumes the opposite.
        fast, slow = (
            pull
            + demand.ageing * age
            + (demand.lag * rate)[box]
            + demand.broken[week]
            * np.log(np.clip((stock - sold(seen)) / demand.threshold[members], 1e-6, 1))[box]
            for rate, seen, age in zip((fast, slow), (low, high), ages, strict=True)
        )
        high = high[box] + np.exp(fast) * demand.exposure[week]
        low = low[box] + np.exp(slow) * demand.exposure[week]
        units = sold(high).sum(axis=1)
        width = max(bands * 20 // len(prices), 1) if len(prices) > 20 else bands
        key = to * (width + 1) + (width * units / max(stock.sum(), 1)).astype(int)
        order = np.argsort(key)
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        high, fast, banked, units = (
            np.maximum.reduceat(x[order], starts) for x in (high, fast, banked, units)
        )
        low, slow, step = (np.minimum.reduceat(x[order], starts) for x in (low, slow, to))
    margin = np.maximum(prices[step] - problem.salvage_price, 0)
    return float((banked + margin * units).max() + problem.salvage_price * stock.sum())
