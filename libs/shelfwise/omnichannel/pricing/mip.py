"""Section 7.2: the mixed-integer program for any number of channels, with one set of shares for each week."""

from collections import defaultdict

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.errors import Infeasible, ShelfwiseError
from shelfwise.omnichannel.attraction import attraction
from shelfwise.omnichannel.pricing.problem import Problem, Solution
from shelfwise.solvers import integer_program, solve


def solve_mip(problem: Problem, start: FloatArray | None = None) -> Solution | None:
    """The best prices by 7.15 to 7.25, or None if there are none. `start` is allowed prices to fall back on.

    Constraint 7.19 is x <= y, and the coefficients of units include the market size.
    """
    product, demand = problem.product, problem.product.demand
    model = integer_program(problem.node_limit)
    infinity, objective = model.infinity(), model.Objective()
    objective.SetMaximization()
    rows = [model.Constraint(-infinity, rule.allowance) for rule in problem.constraints]
    picks = [[model.BoolVar("") for _ in choice.ladder] for choice in problem.choices]  # z
    in_zone = defaultdict(list)
    for choice, pick in zip(problem.choices, picks, strict=True):
        model.Add(model.Sum(pick) == 1)
        for zone in choice.zones:
            in_zone[zone].append((choice, pick))
        for rule, row in zip(problem.constraints, rows, strict=True):
            if weight := rule.on_price[choice.zones, choice.channel].sum():
                for price, picked in zip(choice.ladder, pick, strict=True):
                    row.SetCoefficient(picked, weight * price)
    for zone, choices in in_zone.items():
        on_units = [
            (r.on_units[zone], row)
            for r, row in zip(problem.constraints, rows, strict=True)
            if r.on_units[zone].any()
        ]
        for week, market in enumerate(demand.market_size[zone]):
            lost = model.NumVar(0, 1, "")  # y, the share that buys nothing
            whole = model.Constraint(1, 1)  # 7.18
            whole.SetCoefficient(lost, 1)
            for choice, pick in choices:
                c = choice.channel
                pulls = attraction(
                    demand.form, demand.intercept[zone, c, week], demand.slope[zone, c], choice.ladder
                )
                parts = [model.NumVar(0, 1, "") for _ in pick]  # x = y z
                model.Add(model.Sum(parts) == lost)  # 7.21
                for part, picked, pull, price in zip(parts, pick, pulls, choice.ladder, strict=True):
                    for ceiling in (lost, picked):  # 7.19 and 7.20
                        under = model.Constraint(-infinity, 0)
                        under.SetCoefficient(part, 1)
                        under.SetCoefficient(ceiling, -1)
                    whole.SetCoefficient(part, pull)
                    objective.SetCoefficient(part, market * pull * (price - product.cost[zone, c]))
                    for weights, row in on_units:
                        row.SetCoefficient(part, weights[c] * market * pull)
    try:
        result = solve(model, "No prices obey the rules.", problem.gap)
    except ShelfwiseError as error:
        if start is not None:
            return Solution(start, product.profit(start), _ceiling(problem))
        if isinstance(error, Infeasible):
            return None
        raise
    prices = np.zeros_like(product.today)
    for choice, pick in zip(problem.choices, picks, strict=True):
        prices[choice.zones, choice.channel] = choice.ladder[np.argmax([z.solution_value() for z in pick])]
    if start is not None and product.profit(start) >= product.profit(prices):
        prices = start
    profit = product.profit(prices)
    return Solution(prices, profit, max(profit, result.bound))


def _ceiling(problem: Problem) -> float:
    """Return an upper bound that needs no solver, by assuming that the whole market buys at the highest margin."""
    widest = max(
        choice.ladder[-1] - problem.product.cost[choice.zones, choice.channel].min()
        for choice in problem.choices
    )
    return float(max(widest, 0) * problem.product.demand.market_size.sum())
