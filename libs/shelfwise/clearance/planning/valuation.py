"""`GroupDemand.play` for every path of a lattice at once."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.lattice import Lattice, build_lattice
from shelfwise.clearance.planning.problem import Problem

KNOTS, CELLS = 96, 2048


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
    revenue: FloatArray  # (cluster, path) with salvage; minus infinity where the path is not allowed
    stock: NDArray[np.float32]  # (cluster, week + 1, path) opening stock, and last the leftovers


def value_paths(problem: Problem, curves: SalesCurves, offered: IntArray, changes: BoolArray) -> PathValues:
    """Value the paths over the `offered` prices that move only in the weeks of `changes` (week,)."""
    stage = np.concatenate([[0], np.cumsum(changes[1:])])
    lattice = build_lattice(len(offered), int(stage[-1]) + 1)
    prices, clusters, paths = problem.prices[offered], len(problem.allowed), len(lattice.steps)
    revenue = np.full((clusters, paths), -np.inf)
    stock = np.zeros((clusters, len(stage) + 1, paths), np.float32)
    by_week = lattice.steps.T[stage]
    for cluster in range(clusters):
        allowed = problem.allowed[cluster][:, offered]
        kept = np.flatnonzero(
            np.all([row[steps] for row, steps in zip(allowed, by_week, strict=True)], axis=0)
        )
        if len(kept):
            steps = by_week[:, kept]
            members = np.flatnonzero(problem.cluster == cluster)
            left = _run_down(problem.demand, curves, members, prices, steps)
            income = ((left[:-1] - left[1:]) * prices[steps]).sum(axis=0)
            revenue[cluster, kept] = income + problem.salvage_price * left[-1]
            stock[cluster][:, kept] = left
    return PathValues(lattice, stage, revenue, stock)


def _run_down(
    demand: GroupDemand, curves: SalesCurves, members: IntArray, prices: FloatArray, steps: NDArray[np.int16]
) -> FloatArray:
    """Compute the members' total stock (week + 1, path) along the sorted paths `steps` (week, path).

    Paths that begin with the same prices share the work for those weeks.
    """
    weeks, paths = steps.shape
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
            depth = np.clip((demand.stock[a] - sold) / demand.threshold[a], 1e-6, 1)
            carried = demand.base[a, week] + demand.lag * log_rate + demand.broken[week] * np.log(depth)
            head_start = np.isclose(prices, demand.last_price[a]) * max(demand.price_age[a], 1)
            age = run + never_moved * head_start[step] if head_start.any() else run
            log_rate = carried[parent] + demand.pull(week, a, prices, tilt)[step]
            log_rate += (demand.ageing * (prices < regular))[step] * age
            wanted = wanted[parent] + np.exp(log_rate) * demand.exposure[week]
            sold = curves.sold(a, wanted)
            states[slot] = log_rate, wanted, sold
            total += sold
        left[week + 1] -= total[prefix] / len(demand.tilts)
    return left
