"""A legal range for every store at once, within the supply and the chain's budgets."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.assortment.allocation.feasibility import add_range, smallest_range, solved_range
from shelfwise.assortment.allocation.frames import CENTS, KEYS, budget_supply, in_cents, units_by_product
from shelfwise.assortment.allocation.problem import Budget, StoreProblem
from shelfwise.assortment.allocation.share import budgets_touching
from shelfwise.assortment.allocation.shelf import (
    budget_numbers,
    lay_out_rules,
)
from shelfwise.errors import Infeasible
from shelfwise.solvers import integer_program, solve

GAP = 0.1  # any answer will do, but a small one leaves more to the bids


def reserve_ranges(
    problems: Sequence[StoreProblem], supply: pd.DataFrame, chain_budgets: Sequence[Budget] = ()
) -> pd.DataFrame:
    """Find the least of each limited product and chain budget that gives every store a legal range.

    This is one MIP over minimum displays, and it reads no demand. A store is left out if it would have no
    legal range even as the only store.

    Args:
        problems: One `StoreProblem` for each store.
        supply: product_id and units, with or without the rows of `budget_supply`.
        chain_budgets: Caps on the spending of all stores together.

    Returns:
        store_id, product_id and units, where those are above zero. A chain budget's are cents.

    Raises:
        Infeasible: The stores' rules cannot all be met.
    """
    available = units_by_product(supply) | units_by_product(budget_supply(chain_budgets))
    stores = [_bounded(p, available, chain_budgets) for p in sorted(problems, key=lambda p: p.store_id)]
    stores = list(filter(_is_feasible, stores))
    if any(category.rules.max_changes is not None for p in stores for category in p.categories):
        with suppress(Infeasible):
            return _reserve(stores, available, chain_budgets, excuse_drops=False)
    return _reserve(stores, available, chain_budgets, excuse_drops=True)


def _bounded(
    problem: StoreProblem, available: dict[str, int], chain_budgets: Sequence[Budget]
) -> StoreProblem:
    """The store if it had the whole supply and all the chain's budgets to itself."""
    limited = {
        p: min(available[p], problem.quota.get(p, available[p]))
        for p in problem.product_ids
        if p in available
    }
    budgets = [*problem.budgets, *budgets_touching(problem, chain_budgets).values()]
    return replace(problem, budgets=budgets, quota={**problem.quota, **limited})


def _is_feasible(problem: StoreProblem) -> bool:
    try:
        smallest_range(problem, lay_out_rules(problem))
    except Infeasible:
        return False
    return True


def _reserve(
    problems: list[StoreProblem],
    available: dict[str, int],
    chain_budgets: Sequence[Budget],
    excuse_drops: bool,
) -> pd.DataFrame:
    """With `excuse_drops`, a store may lose limited products beyond max_changes, as a quota can force it to."""
    model = integer_program()
    totals = {product: model.Constraint(0, units) for product, units in sorted(available.items())}
    parts = []
    for problem in problems:
        chain, products = budgets_touching(problem, chain_budgets), problem.product_ids
        shelf, numbers = lay_out_rules(problem), budget_numbers(problem)
        items, places = shelf.items, {name: numbers[b.category, b.brand] for name, b in chain.items()}
        if excuse_drops:
            excused = items["carried"] & shelf.allowed() & [product in available for product in products]
            items["loads"][excused, 1] = 0
            shelf.categories["limits"][:, 1] += np.bincount(items["category"], excused, len(shelf.categories))
        carry = add_range(model, shelf)
        uses = [(products[j], carry[j], int(items["display"][j])) for j in carry if products[j] in available]
        for name, b in places.items():
            cents = model.IntVar(0, available[name], "")
            outlay = CENTS * items["display"] * items["cost"] * (items["budgets"] == b).any(axis=1)
            model.Add(model.Sum([float(outlay[j]) * carry[j] for j in carry if outlay[j]]) <= cents)
            uses.append((name, cents, 1))
        for name, variable, units in uses:
            totals[name].SetCoefficient(variable, units)
            model.Objective().SetCoefficient(variable, 1e3 * units / max(available[name], 1))
        parts.append((problem, shelf, carry, places))
    solve(
        model,
        "The supply and the chain's budgets cannot give every store its must_carry, min_range and max_changes at "
        "min_display. Add supply or budget, or relax a rule.",
        GAP,
    )
    rows = []
    for problem, shelf, carry, places in parts:
        displays = solved_range(shelf, carry) * shelf.items["display"]
        spent = shelf.spending(displays)
        taken = [
            *zip(problem.product_ids, displays, strict=True),
            *((n, in_cents(spent[b])) for n, b in places.items()),
        ]
        rows += [(problem.store_id, name, units) for name, units in taken if units and name in available]
    return pd.DataFrame(rows, columns=[*KEYS, "units"]).astype(KEYS | {"units": "int64"})
