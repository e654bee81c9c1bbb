"""The rules that involve more than neighbouring clusters, as inequalities for Lagrangian relaxation."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.planning.problem import Problem
from shelfwise.clearance.planning.valuation import PathValues


@dataclass(frozen=True)
class Limit:
    """Holds when `constant + sum of terms[cluster][its path] + sum of links[pair, stages apart] >= 0`."""

    constant: float
    terms: dict[int, FloatArray]  # each (path,)
    links: FloatArray  # (cluster - 1, stage + 1)

    def slack(self, paths: IntArray, apart: IntArray) -> float:
        """The left side, for a plan's paths (cluster,) and stages apart (cluster - 1,)."""
        own = sum(term[paths[cluster]] for cluster, term in self.terms.items())
        return float(self.constant + own + self.links[np.arange(len(apart)), apart].sum())


def _no_links(values: PathValues) -> FloatArray:
    return np.zeros((len(values.revenue) - 1, values.stage[-1] + 2))


def leftover_limit(problem: Problem, values: PathValues) -> Limit:
    """The cap on leftovers, in shares of today's stock."""
    scale = max(problem.demand.stock.sum(), 1)
    terms = {cluster: -stock[-1].astype(float) / scale for cluster, stock in enumerate(values.stock)}
    return Limit(min(problem.max_leftover / scale, 2), terms, _no_links(values))


def price_point_limits(problem: Problem, values: PathValues) -> dict[int, Limit]:
    """State the cap on price points (equation 18), by week.

    Categories only merge, so it is enough to apply it in the weeks in which it falls.
    """
    limits, cap = {}, np.inf
    for week, most in enumerate(problem.max_price_points):
        if most < cap:
            links, cap = _no_links(values), most
            links[:, values.stage[week] + 1 :] = -1
            limits[week] = Limit(most - 1, {}, links)
    return limits


def stock_limit(problem: Problem, values: PathValues, week: int, first: int, last: int) -> Limit:
    """State the minimum stock (equation 19) for the clusters `first` to `last` in one week.

    Together they must hold the minimum, unless they share a price with a neighbouring cluster.
    """
    links, minimum, run = _no_links(values), problem.min_stock[week], range(first, last + 1)
    for pair in (first - 1, last):
        if 0 <= pair < len(links):
            links[pair, : values.stage[week] + 1] = 1
    if week == 0:
        return Limit(-1, {}, links)
    if first == last:
        return Limit(-1, {first: (values.stock[first, week] >= minimum).astype(float)}, links)
    least = {c: float(values.stock[c, week][values.revenue[c] > -np.inf].min()) for c in run}
    lacking = max(minimum - sum(least.values()), 1e-6)
    terms = {c: np.minimum((values.stock[c, week].astype(float) - least[c]) / lacking, 1) for c in run}
    return Limit(-1, terms, links)


def thin_categories(minimum: FloatArray, steps: IntArray, stock: FloatArray) -> list[tuple[int, int, int]]:
    """(week, first cluster, last cluster) of categories short of stock. The arrays are (cluster, week)."""
    thin = []
    for week in np.flatnonzero(minimum):
        edges = [0, *(np.flatnonzero(np.diff(steps[:, week])) + 1).tolist(), len(steps)]
        if len(edges) > 2:
            short = np.add.reduceat(stock[:, week], edges[:-1]) < minimum[week]
            thin += [(int(week), edges[i], edges[i + 1] - 1) for i in np.flatnonzero(short)]
    return thin
