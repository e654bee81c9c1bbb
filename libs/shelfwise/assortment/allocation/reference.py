"""The whole chain as one exact MIP, which is the reference for the search on small cases.

Demand is not linear in the range, so every legal range of every store and category gets a binary variable.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray
from shelfwise.assortment.allocation.problem import (
    CategoryProblem,
    StoreAllocation,
    StoreProblem,
    value_units,
)
from shelfwise.errors import InputError
from shelfwise.solvers import integer_program, solve

MOST_PRODUCTS = 12


def allocate_exactly(
    problems: Sequence[StoreProblem], supply: pd.DataFrame | None = None, gap: float = 1e-6
) -> list[StoreAllocation]:
    """The allocations of the highest total value, to within `gap`. Supply prices play no part."""
    model = integer_program(branch_only=True)
    units = [_add_store(model, problem) for problem in problems]
    if supply is not None:
        for product, available in zip(supply["product_id"], supply["units"], strict=True):
            model.Add(model.Sum([store[product] for store in units if product in store]) <= float(available))
    model.Objective().SetMaximization()
    solve(model, "No allocation obeys the range rules, displays, budgets and supply together.", gap)
    return [
        value_units(problem, np.array([round(variable.solution_value()) for variable in store.values()]))
        for problem, store in zip(problems, units, strict=True)
    ]


def _add_store(model: Any, problem: StoreProblem) -> dict[str, Any]:
    units = {p: model.IntVar(0, float(problem.quota.get(p, np.inf)), "") for p in problem.product_ids}
    for category in problem.categories:
        _add_category(model, category, units)
    for budget in problem.budgets:
        limit = model.Constraint(0, float(budget.amount))
        for category in problem.categories:
            for product, brand, cost in zip(category.product_ids, category.brand, category.cost, strict=True):
                if budget.category in (None, category.category) and budget.brand in (None, brand):
                    limit.SetCoefficient(units[product], float(cost))
    return units


def _add_category(model: Any, category: CategoryProblem, units: dict[str, Any]) -> None:
    display, objective = category.rules.min_display, model.Objective()
    one_range = model.Constraint(1, 1)
    parts = defaultdict(list)
    for offered in _legal_ranges(category):
        chosen = model.BoolVar("")
        one_range.SetCoefficient(chosen, 1)
        demand = category.demand.units(offered)
        quantities = np.arange(display, display + int(demand.max() + 6 * demand.max() ** 0.5) + 6)[:, None]
        values = category.value(quantities, category.sales(quantities, demand))  # (quantity, product)
        objective.SetCoefficient(chosen, float(values[0, offered].sum()))
        for j in np.flatnonzero(offered).tolist():
            parts[j].append(display * chosen)
            # Each unit beyond the display adds no more than the last, so the solver takes them in order.
            gains, counts = np.unique(np.diff(values[:, j]).round(9), return_counts=True)
            for gain, count in zip(gains[gains > 1e-6], counts[gains > 1e-6], strict=True):
                extra = model.NumVar(0, int(count), "")
                model.Add(extra <= int(count) * chosen)
                objective.SetCoefficient(extra, float(gain))
                parts[j].append(extra)
    for j, product in enumerate(category.product_ids):
        model.Add(units[product] == model.Sum(parts[j]))


def _legal_ranges(category: CategoryProblem) -> Iterator[BoolArray]:
    rules, products = category.rules, category.product_ids
    if len(products) > MOST_PRODUCTS:
        raise InputError(
            f"Category {category.category}: the exact model takes up to {MOST_PRODUCTS} products, "
            f"not {len(products)}. Use allocate_chain."
        )
    options = [
        [True] if p in rules.must_carry else [False] if p in rules.never_carry else [False, True]
        for p in products
    ]
    for offered in itertools.product(*options):
        if rules.min_range <= sum(offered) and (rules.max_range is None or sum(offered) <= rules.max_range):
            yield np.array(offered)
