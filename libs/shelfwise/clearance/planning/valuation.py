"""`GroupDemand.play` for every path of a lattice at once."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.lattice import Lattice, build_lattice
from shelfwise.clearance.planning.problem import Problem

KNOTS, CELLS = 96, 2048
_SWING = 0.4


class SalesCurves:
    """Each article's `sold`, tabulated against demand / (demand + stock), which runs from 0 to 1."""

    def __init__(self, demand: GroupDemand) -> None:
        self.scale = np.maximum(demand.stock, 1)
        knots = np.linspace(0, 1, KNOTS + 1)
        exact = np.array([demand.sold(self.scale * x / max(1 - x, 1e-6)) for x in knots])
        fine = CubicSpline(knots, exact)(np.linspace(0, 1, CELLS + 1))
        self.table = np.maximum.accumulate(fine.clip(0, demand.stock)).T.copy()  # (article, cell)
        self.slope = np.diff(self.table, append=self.table[:, -1:])

    def sold(self, article: IntArray | int, demand: FloatArray) -> FloatArray:
        """Units sold after each of these amounts of demand. `article` broadcasts with them."""
        place = CELLS * demand / (demand + self.scale[article])
        cell = place.astype(np.intp)
        at = cell + article * (CELLS + 1)
        return self.table.take(at) + (place - cell) * self.slope.take(at)


@dataclass(frozen=True)
class PathValues:
    """Each cluster's revenue and remaining stock on each path."""

    lattice: Lattice
    stage: IntArray  # (week,)
    # (cluster, path) with salvage, less relabelling; minus infinity where the path is not allowed.
    revenue: FloatArray
    stock: NDArray[np.float32]  # (cluster, week + 1, path) opening stock, and last the leftovers
    sales: (
        FloatArray  # (3, cluster, path) the units sold, valued at their prices, at regular prices and at cost
    )

    def weighted(self, problem: Problem) -> "PathValues":
        """With what the problem's weights add to each path's revenue."""
        if not (weights := problem.weights):
            return self
        added = np.tensordot([weights.on_price - 1, weights.markdown, weights.cost], self.sales, 1)
        added += weights.units * (self.stock[:, 0] - self.stock[:, -1])
        if (
            weights.scatter
        ):  # some good plans are best at no one price on a limit, so it is varied by week too
            sold = -np.diff(self.stock, axis=1)
            usual = np.abs(added).max(axis=1) / np.maximum(self.stock[:, 0].max(axis=1), 1e-9)
            swings = (
                np.random.default_rng([weights.scatter, 1]).normal(0, _SWING, sold.shape[:2]) * usual[:, None]
            )
            added += np.einsum("cw,cwp->cp", swings, sold)
        return replace(self, revenue=self.revenue + added * weights.factors(len(added))[:, None])


class Valuer:
    """Values the paths of problems that differ only in their weights and limits, and keeps the latest lattice's."""

    def __init__(self, demand: GroupDemand) -> None:
        self.curves = SalesCurves(demand)
        self._kept: dict[tuple[bytes, bytes], PathValues] = {}

    def values(self, problem: Problem, offered: IntArray, changes: BoolArray) -> PathValues:
        if (key := (offered.tobytes(), changes.tobytes())) not in self._kept:
            self._kept.clear()
            self._kept[key] = value_paths(problem, self.curves, offered, changes)
        return self._kept[key].weighted(problem)


def value_paths(problem: Problem, curves: SalesCurves, offered: IntArray, changes: BoolArray) -> PathValues:
    """Value the paths over the `offered` prices that move only in the weeks of `changes` (week,)."""
    stage = np.concatenate([[0], np.cumsum(changes[1:])])
    lattice = build_lattice(len(offered), int(stage[-1]) + 1)
    prices, clusters, paths = problem.prices[offered], len(problem.allowed), len(lattice.steps)
    revenue = np.full((clusters, paths), -np.inf)
    stock = np.zeros((clusters, len(stage) + 1, paths), np.float32)
    sales = np.zeros((3, clusters, paths))
    by_week = lattice.steps.T[stage]
    for cluster in range(clusters):
        allowed = problem.allowed[cluster][:, offered]
        kept = np.flatnonzero(
            np.all([row[steps] for row, steps in zip(allowed, by_week, strict=True)], axis=0)
        )
        if len(kept):
            steps = by_week[:, kept]
            members = np.flatnonzero(problem.cluster == cluster)
            left, sales[1:, cluster, kept] = _run_down(problem, curves, members, prices, steps)
            income = ((left[:-1] - left[1:]) * prices[steps]).sum(axis=0)
            sales[0, cluster, kept] = income
            if problem.relabel_cost:
                moved = np.diff(prices[steps], axis=0, prepend=problem.today[cluster]) != 0
                income = income - problem.relabel_cost * (moved * left[:-1]).sum(axis=0)
            revenue[cluster, kept] = income + problem.salvage_price * left[-1]
            stock[cluster][:, kept] = left
    return PathValues(lattice, stage, revenue, stock, sales)


def _run_down(
    problem: Problem, curves: SalesCurves, members: IntArray, prices: FloatArray, steps: NDArray[np.int16]
) -> tuple[FloatArray, FloatArray]:
    """Compute the members' total stock (week + 1, path) along the sorted paths `steps` (week, path).

    Also value the units that they sell at regular prices and at cost, (2, path). Paths that begin with the same prices
    share the work for those weeks.
    """
    demand, (weeks, paths) = problem.demand, steps.shape
    left = np.full((weeks + 1, paths), demand.stock[members].sum())
    fresh, prefix = np.arange(paths) == 0, np.zeros(paths, np.intp)
    run = np.zeros(1)
    cases = list(product(members.tolist(), demand.tilts))
    states = [(demand.last_log_rate[[a]], np.zeros(1), np.zeros(1)) for a, _ in cases]
    for week in range(weeks):
        fresh[1:] |= steps[week, 1:] != steps[week, :-1]
        heads = np.flatnonzero(fresh)
        parent, step = prefix[heads], steps[week, heads].astype(np.intp)
        prefix = np.cumsum(fresh) - 1
        run = np.where(step == steps[week - 1, heads], run[parent] + 1, 0) if week else np.zeros(len(heads))
        never_moved, total = run == week, np.zeros(len(heads))
        for slot, (a, tilt) in enumerate(cases):
            log_rate, wanted, sold = states[slot]
            regular = demand.regular_price[a]
            depth = np.clip((demand.arrived[a, week] - sold) / demand.threshold[a], 1e-6, 1)
            carried = demand.base[a, week] + demand.lag * log_rate + demand.broken[week] * np.log(depth)
            head_start = np.isclose(prices, demand.last_price[a]) * max(demand.price_age[a], 1)
            age = run + never_moved * head_start[step] if head_start.any() else run
            log_rate = carried[parent] + demand.pull(week, a, prices, tilt)[step]
            log_rate += (demand.ageing * (prices < regular))[step] * age
            wanted = wanted[parent] + np.exp(log_rate) * demand.exposure[week]
            if demand.due is not None:
                wanted = np.minimum(wanted, demand.most_demand[a, week])
            sold = curves.sold(a, wanted)
            states[slot] = log_rate, wanted, sold
            total += sold
        left[week + 1] -= total[prefix] / len(demand.tilts)
    worth = np.array([demand.regular_price, problem.unit_cost])[:, [a for a, _ in cases]] / len(demand.tilts)
    return left, (worth @ np.array([sold for *_, sold in states]))[:, prefix]
