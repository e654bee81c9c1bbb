"""The paper's mixed-integer programme (equations 9 to 20, 45 and 46), kept as the benchmark's reference for speed."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.problem import Problem, state_problem
from shelfwise.clearance.planning.rules import Rules
from shelfwise.solvers import SolverResult, integer_program, solve


@dataclass(frozen=True)
class ReferencePlan:
    """The programme's prices. Its value and bound are those of the linearised demand, not of `play`."""

    prices: FloatArray  # (article, week)
    result: SolverResult


def reference_plan(
    articles: pd.DataFrame,
    demand: GroupDemand,
    ladder: FloatArray,
    salvage_price: float,
    first_week: int,
    rules: Rules,
    gap: float = 1e-3,
    seconds: float | None = None,
) -> ReferencePlan:
    """Solve on SCIP to a relative `gap`, or for `seconds`. Clusters that merge in the plan stay merged."""
    problem = state_problem(articles, demand, ladder, salvage_price, first_week, rules)
    clusters, weeks, count = problem.allowed.shape
    most, floor, slope = _linear_sales(problem)
    opening = problem.by_cluster(demand.stock[:, None])[:, 0].tolist()
    model = integer_program()
    # The paper's x (at this price or lower), y (at this price) and lambda, by cluster, week and price.
    lower = np.zeros((clusters, weeks, count + 1), object)
    sales = np.zeros(problem.allowed.shape, object)
    for n, w, k in np.ndindex(sales.shape):
        lower[n, w, k] = model.IntVar(int(k == 0), 1, "")
        sales[n, w, k] = model.NumVar(0, opening[n], "")
    at = lower[:, :, :-1] - lower[:, :, 1:]
    stock = np.array([[model.NumVar(0, units, "") for _ in range(weeks + 1)] for units in opening])
    for n in range(clusters):
        model.Add(stock[n, 0] == opening[n])
        for w in range(weeks):
            model.Add(stock[n, w + 1] == stock[n, w] - model.Sum(sales[n, w]))
    for n, w, k in np.ndindex(sales.shape):
        model.Add(at[n, w, k] >= 0 if problem.allowed[n, w, k] else at[n, w, k] == 0)
        model.Add(sales[n, w, k] <= most[n, w, k] * at[n, w, k])
        if n:
            model.Add(lower[n - 1, w, k] <= lower[n, w, k])
        if w:
            model.Add(sales[n, w, k] <= floor[n, w, k] + slope[n, w, k] * stock[n, w])
            fall = lower[n, w, k] - lower[n, w - 1, k]
            model.Add(fall >= 0 if problem.may_change[w] else fall == 0)
    for dear, cheap in pairwise(lower):
        for w, k in product(range(1, weeks), range(1, count)):
            model.Add(cheap[w, k] - dear[w, k] <= model.Sum(cheap[w - 1] - dear[w - 1]))
    for w in np.flatnonzero(problem.may_change):
        used = [model.NumVar(0, 1, "") for _ in range(count)]
        model.Add(model.Sum(used) <= float(problem.max_price_points[w]))
        for n, k in np.ndindex(clusters, count):
            model.Add(at[n, w, k] <= used[k])
        if minimum := float(problem.min_stock[w]):
            for k in range(count):
                behind = [model.NumVar(0, minimum, "") for _ in opening]
                for n, part in enumerate(behind):
                    model.Add(part <= stock[n, w])
                    model.Add(part <= min(opening[n], minimum) * at[n, w, k])
                sole = model.NumVar(0, 1, "")
                model.Add(sole <= at[0, w, k])
                model.Add(sole <= at[-1, w, k])
                model.Add(model.Sum(behind) >= minimum * (used[k] - sole))
    left = model.Sum(stock[:, -1])
    if np.isfinite(problem.max_leftover):
        model.Add(left <= problem.max_leftover)
    model.Maximize(model.Sum((sales * problem.prices).ravel()) + salvage_price * left)
    if seconds is not None:
        model.SetTimeLimit(int(1000 * seconds))
    result = solve(model, "No plan keeps every rule under the linearised demand.", gap)
    steps = np.array([[sum(round(x.solution_value()) for x in week[1:-1]) for week in row] for row in lower])
    return ReferencePlan(problem.prices[steps[problem.cluster]], result)


def _linear_sales(problem: Problem) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return E of equation 45, and the constant and slope of equation 46, each (cluster, week, price).

    As in appendix C, a week's sales are computed from today's stock, and discounted as time passes.
    """
    demand = problem.demand
    depth = np.clip(demand.stock / demand.threshold, 1e-6, 1)
    share = demand.stock / np.maximum(np.bincount(problem.cluster, demand.stock), 1)[problem.cluster]
    most, floor, slope = np.zeros((3, *problem.allowed.shape))
    for k, price in enumerate(problem.prices):
        log_rate = demand.last_log_rate
        for w, rho in enumerate(demand.broken):
            pull = demand.elasticity[w] * np.log(price / demand.regular_price) + demand.ageing * w
            log_rate = demand.base[:, w] + demand.lag * log_rate + rho * np.log(depth) + pull
            units = demand.sold(np.exp(log_rate) * demand.exposure[w])
            mu, whole = (3 * rho**2 + 9 * rho) / (2 * rho**2 + 6 * rho + 4), units / depth**rho
            parts = np.column_stack([units, max(1 - mu, 0) * whole, mu * whole * share / demand.threshold])
            most[:, w, k], floor[:, w, k], slope[:, w, k] = problem.by_cluster(parts).T
    return most, floor, slope
