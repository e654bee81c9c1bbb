"""The paper's LP Bound Algorithm (its algorithm 1) on OR-Tools, as a reference for `search.py`.

Theorem 1's lower bound needs every sum to be reachable by moving one style, which irregular ladders do not
guarantee. So the search stops on upper bounds alone, and skips sums that prove infeasible.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from ortools.linear_solver import pywraplp

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import Infeasible
from shelfwise.ladders import from_cents, to_cents
from shelfwise.solvers import integer_program, linear_program, solve


@dataclass(frozen=True)
class ReferencePrices:
    """The best prices, and what they earn."""

    prices: FloatArray  # (style,)
    value: float


def possible_sums(ladders: FloatArray) -> FloatArray:
    """The paper's set K, ascending: every total of one price from each of `ladders` (style, rung; NaN pads)."""
    totals = np.zeros(1, dtype=np.int64)
    for ladder in ladders:
        totals = np.unique(totals[:, None] + to_cents(ladder[~np.isnan(ladder)]))
    return from_cents(totals)


def lp_bound_algorithm(ladders: FloatArray, sums: FloatArray, values: FloatArray) -> ReferencePrices:
    """Find the best prices on `ladders` (style, rung; NaN pads), where a rung earns `values` (style, rung, sum)."""
    style, rung = np.nonzero(~np.isnan(ladders))
    lowest = to_cents(np.nanmin(ladders, axis=1))
    # With small integer coefficients, the solvers' tolerances cannot confuse neighbouring sums.
    weights, targets = to_cents(ladders[style, rung]) - lowest[style], to_cents(sums) - lowest.sum()
    grid = max(1, int(np.gcd.reduce(np.concatenate([weights, targets]))))
    weights, targets = weights // grid, targets // grid

    relaxation = _SumProblem(linear_program(), style, weights)
    bounds = np.array([relaxation.best(values[style, rung, k], targets[k]) for k in range(len(sums))])
    best, prices = -np.inf, np.empty(0)
    for k in np.argsort(-bounds, kind="stable"):
        if bounds[k] <= best:
            break
        problem = _SumProblem(integer_program(), style, weights)
        value = problem.best(values[style, rung, k], targets[k])
        if value > best:
            best, prices = value, ladders[style, rung][[x.solution_value() > 0.5 for x in problem.choices]]
    if not len(prices):
        raise Infeasible("The ladders reach none of the given sums.")
    return ReferencePrices(prices, best)


class _SumProblem:
    """(LP_k) or (IP_k). Only the objective and the sum change with k, so one model serves every LP."""

    def __init__(self, model: pywraplp.Solver, style: IntArray, weights: IntArray) -> None:
        self.model = model
        self.choices = [model.Var(0, 1, model.IsMip(), "") for _ in style]
        one_price = [model.Constraint(1, 1) for _ in range(style.max() + 1)]
        self.total = model.Constraint(0, 0)
        for choice, owner, weight in zip(self.choices, style.tolist(), weights.tolist(), strict=True):
            one_price[owner].SetCoefficient(choice, 1)
            self.total.SetCoefficient(choice, weight)
        model.Objective().SetMaximization()

    def best(self, values: FloatArray, target: int) -> float:
        """The optimum at one sum, or -inf if it cannot be reached."""
        objective = self.model.Objective()
        for choice, value in zip(self.choices, values.tolist(), strict=True):
            objective.SetCoefficient(choice, value)
        self.total.SetBounds(float(target), float(target))
        with suppress(Infeasible):
            return solve(self.model, "No prices add up to this sum.", gap=0).value
        return -np.inf
