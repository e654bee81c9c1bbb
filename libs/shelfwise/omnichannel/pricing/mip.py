"""Section 7.2: the mixed-integer program for any number of channels, with one set of shares for each week."""

from collections import defaultdict
from typing import Any

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.errors import Infeasible, ShelfwiseError
from shelfwise.omnichannel.attraction import attraction
from shelfwise.omnichannel.pricing.choices import Choice
from shelfwise.omnichannel.pricing.problem import Problem, Solution
from shelfwise.omnichannel.pricing.product import Product
from shelfwise.solvers import integer_program, solve

Picks = list[tuple[Choice, list[Any]]]  # choices, each with a variable z for every price on its ladder
Sales = list[tuple[Any, int, float, float]]  # a variable x, its channel, and the units and profit for each x


def solve_mip(problem: Problem, start: FloatArray | None = None) -> Solution | None:
    """The best prices by 7.15 to 7.25, or None if there are none. `start` is allowed prices to fall back on.

    Constraint 7.19 is x <= y, and the coefficients of units include the market size.
    """
    product = problem.product
    model = integer_program(problem.node_limit)
    infinity, objective = model.infinity(), model.Objective()
    objective.SetMaximization()
    rows = [model.Constraint(-infinity, rule.allowance) for rule in problem.constraints]
    picks = [[model.BoolVar("") for _ in choice.ladder] for choice in problem.choices]  # z
    in_zone: dict[int, Picks] = defaultdict(list)
    changes = []
    for choice, pick in zip(problem.choices, picks, strict=True):
        model.Add(model.Sum(pick) == 1)
        at = choice.zones, choice.channel
        for zone in choice.zones:
            in_zone[zone].append((choice, pick))
        for rule, row in zip(problem.constraints, rows, strict=True):
            if weight := rule.on_price[at].sum():
                for price, picked in zip(choice.ladder, pick, strict=True):
                    row.SetCoefficient(picked, weight * price)
        for price, picked in zip(choice.ladder, pick, strict=True):
            if (moves := price - product.kept[at]).any():
                changes.append(picked)
                objective.SetCoefficient(picked, -float(product.doubt(moves, at).sum()) - product.change_cost)
    if problem.max_changes is not None and changes:
        model.Add(model.Sum(changes) <= problem.max_changes)
    sales = {zone: _sales(model, product, zone, choices) for zone, choices in in_zone.items()}
    for zone, sold in sales.items():
        for part, _, _, profit in sold:
            objective.SetCoefficient(part, profit)
        for rule, row in zip(problem.constraints, rows, strict=True):
            for part, c, units, _ in sold if rule.on_units[zone].any() else ():
                row.SetCoefficient(part, rule.on_units[zone, c] * units)
    if problem.excused is not None:
        for choice, pick in zip(problem.choices, picks, strict=True):
            if not problem.excused[choice.zones, choice.channel].any():
                _forbid_losing_cut(model, problem, choice, pick, in_zone, sales)
    try:
        result = solve(model, "No prices obey the rules.", problem.gap)
    except ShelfwiseError as error:
        if start is not None:
            return Solution(start, product.objective(start), _ceiling(problem))
        if isinstance(error, Infeasible):
            return None
        raise
    prices = np.zeros_like(product.today)
    for choice, pick in zip(problem.choices, picks, strict=True):
        prices[choice.zones, choice.channel] = choice.ladder[np.argmax([z.solution_value() for z in pick])]
    if start is not None and product.objective(start) >= product.objective(prices):
        prices = start
    objective = product.objective(prices)
    return Solution(prices, objective, max(objective, result.bound))


def _sales(model: Any, product: Product, zone: int, choices: Picks) -> Sales:
    """Add one zone's shares in every week (7.18 to 7.21)."""
    demand, sold = product.demand, []
    for week, market in enumerate(demand.market_size[zone]):
        lost = model.NumVar(0, 1, "")  # y, the share that buys nothing
        whole = model.Constraint(1, 1)  # 7.18
        whole.SetCoefficient(lost, 1)
        for choice, pick in choices:
            c = choice.channel
            pulls = attraction(
                demand.form, demand.intercept[zone, c, week], demand.slope[zone, c], choice.ladder
            ) * demand.bent(choice.ladder, (zone, c))
            margins = (choice.ladder - product.cost[zone, c]) * product.net[zone, c]
            parts = [model.NumVar(0, 1, "") for _ in pick]  # x = y z
            model.Add(model.Sum(parts) == lost)  # 7.21
            for part, picked, pull, margin in zip(parts, pick, pulls, margins, strict=True):
                for ceiling in (lost, picked):  # 7.19 and 7.20
                    under = model.Constraint(-model.infinity(), 0)
                    under.SetCoefficient(part, 1)
                    under.SetCoefficient(ceiling, -1)
                whole.SetCoefficient(part, pull)
                sold.append((part, c, market * pull, market * pull * margin))
    return sold


def _forbid_losing_cut(
    model: Any,
    problem: Problem,
    choice: Choice,
    pick: list[Any],
    in_zone: dict[int, Picks],
    sales: dict[int, Sales],
) -> None:
    """Require a cut to earn as much as a second set of shares, in which this price is today's."""
    product, c = problem.product, choice.channel
    today = product.kept[choice.zones[0], c]
    uncut = [picked for picked, price in zip(pick, choice.ladder, strict=True) if price >= today]
    if len(uncut) == len(pick):
        return
    gain, excuses, largest = [], uncut, 0.0
    for zone in choice.zones:
        others = [(other, its) for other, its in in_zone[zone] if other is not choice]
        put_back = Choice([zone], c, np.array([today])), [model.IntVar(1, 1, "")]
        gain += [profit * part for part, _, _, profit in sales[zone]]
        gain += [-profit * part for part, _, _, profit in _sales(model, product, zone, [*others, put_back])]
        dearest = max(today, *(each.ladder[-1] for each, _ in in_zone[zone]))
        largest += (dearest + product.cost[zone].max()) * product.demand.market_size[zone].sum()
        for rule in problem.constraints:
            if rule.between_channels and rule.on_price[zone, c]:
                for other, its in others:
                    if weight := rule.on_price[zone, other.channel]:
                        broken = rule.on_price[zone, c] * today + weight * other.ladder > rule.allowance
                        excuses += [its[step] for step in np.flatnonzero(broken)]
    model.Add(model.Sum(gain) + largest * model.Sum(excuses) >= 0)


def _ceiling(problem: Problem) -> float:
    """Return an upper bound that needs no solver, by assuming that the whole market buys at the highest margin."""
    widest = max(
        choice.ladder[-1] - problem.product.cost[choice.zones, choice.channel].min()
        for choice in problem.choices
    )
    return float(max(widest, 0) * problem.product.demand.market_size.sum())
