"""The whole chain as one exact MIP, which is the reference for the search on small cases.

Demand is not linear in the range, so every legal range of every store and category gets a binary variable.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray
from shelfwise.assortment.allocation.problem import (
    Budget,
    CategoryProblem,
    StoreAllocation,
    StoreProblem,
    value_units,
)
from shelfwise.errors import InputError
from shelfwise.solvers import integer_program, solve

MOST_PRODUCTS = 12


def allocate_exactly(
    problems: Sequence[StoreProblem],
    supply: pd.DataFrame | None = None,
    gap: float = 1e-6,
    budgets: Sequence[Budget] = (),
) -> list[StoreAllocation]:
    """The allocations of the highest total value, to within `gap`, under the chain's `budgets`.

    They are chosen on the draws that value them. Supply prices and hurdles play no part. Only a store's own
    quota excuses a drop from `max_changes`.
    """
    model = integer_program(branch_only=True)
    units = [_add_store(model, problem) for problem in problems]
    if supply is not None:
        for product, available in zip(supply["product_id"], supply["units"], strict=True):
            model.Add(model.Sum([store[product] for store in units if product in store]) <= float(available))
    for budget in budgets:
        _add_budget(model, budget, problems, units)
    model.Objective().SetMaximization()
    solve(model, "No allocation obeys the range rules, displays, packs, budgets and supply together.", gap)
    return [
        value_units(problem, np.array([round(variable.solution_value()) for variable in store.values()]))
        for problem, store in zip(problems, units, strict=True)
    ]


def _add_store(model: Any, problem: StoreProblem) -> dict[str, Any]:
    units = {p: model.IntVar(0, float(problem.quota.get(p, np.inf)), "") for p in problem.product_ids}
    for category in problem.categories:
        _add_category(model, category, units, problem.quota)
    for budget in problem.budgets:
        _add_budget(model, budget, [problem], [units])
    return units


def _add_budget(
    model: Any, budget: Budget, problems: Sequence[StoreProblem], units: list[dict[str, Any]]
) -> None:
    limit = model.Constraint(0, float(budget.amount))
    for problem, store in zip(problems, units, strict=True):
        for category in problem.categories:
            for product, brand, cost in zip(category.product_ids, category.brand, category.cost, strict=True):
                if budget.covers(category.category, brand):
                    limit.SetCoefficient(store[product], float(cost))


def _add_category(
    model: Any, category: CategoryProblem, units: dict[str, Any], quota: Mapping[str, int]
) -> None:
    display, packs, objective = category.display, category.packs, model.Objective()
    one_range = model.Constraint(1, 1)
    parts = defaultdict(list)
    for offered in _legal_ranges(category, quota):
        chosen = model.BoolVar("")
        one_range.SetCoefficient(chosen, 1)
        draws = category.demand.valuing.draws(offered)
        quantities = display + packs * np.arange(int(draws.max() + 6 * draws.max() ** 0.5) + 6)[:, None]
        sales = category.sales(quantities, draws[:, None]).mean(axis=0)
        values = category.value(quantities, sales)  # (quantity, product)
        objective.SetCoefficient(chosen, float(values[0, offered].sum()))
        for j in np.flatnonzero(offered).tolist():
            parts[j].append(int(display[j]) * chosen)
            # Each pack beyond the display adds no more than the last, so the solver takes them in order.
            gains, counts = np.unique(np.diff(values[:, j]).round(9), return_counts=True)
            for gain, count in zip(gains[gains > 1e-6], counts[gains > 1e-6], strict=True):
                extra = model.NumVar(0, int(count), "")
                model.Add(extra <= int(count) * chosen)
                objective.SetCoefficient(extra, float(gain))
                parts[j].append(int(packs[j]) * extra)
    for j, product in enumerate(category.product_ids):
        model.Add(units[product] == model.Sum(parts[j]))
        if packs[j] > 1:
            model.Add(units[product] == int(packs[j]) * model.IntVar(0, np.inf, ""))


def _legal_ranges(category: CategoryProblem, quota: Mapping[str, int]) -> list[BoolArray]:
    rules, products = category.rules, category.product_ids
    if len(products) > MOST_PRODUCTS:
        raise InputError(
            f"Category {category.category}: the exact model takes up to {MOST_PRODUCTS} products, "
            f"not {len(products)}. Use allocate_chain."
        )
    options = [
        [True]
        if p in rules.must_carry
        else [False]
        if p in rules.never_carry or quota.get(p, least) < least
        else [False, True]
        for p, least in zip(products, category.display, strict=True)
    ]
    most = len(products) if rules.max_range is None else rules.max_range
    ranges = [np.array(r) for r in itertools.product(*options) if rules.min_range <= sum(r) <= most]
    if rules.max_changes is not None:
        changes = [np.sum(offered != category.carried) for offered in ranges]
        ranges = [
            r for r, count in zip(ranges, changes, strict=True) if count <= min(changes) + rules.max_changes
        ]
    return [r for r in ranges if rules.max_space is None or category.spaces @ r <= rules.max_space + 1e-9]
