"""Find the smallest range that obeys every rule, or name the rules that make that impossible."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.allocation.problem import StoreProblem
from shelfwise.assortment.allocation.shelf import Shelf, tightest_budgets
from shelfwise.errors import Infeasible
from shelfwise.solvers import integer_program, solve


def smallest_range(problem: StoreProblem, shelf: Shelf, reluctance: FloatArray | None = None) -> BoolArray:
    """Flag the must-carry products, and enough others to reach `min_range`.

    The others are those with the lowest `reluctance` (product,), which is their cost by default.
    """
    items = shelf.items
    reluctance = items["cost"] if reluctance is None else reluctance
    allowed = items["cap"] >= items["display"]
    offered = items["must"].copy()
    for category, layout in zip(problem.categories, shelf.categories, strict=True):
        span, rules = slice(layout["start"], layout["end"]), category.rules
        place = f"Store {problem.store_id}, category {category.category}"
        if (short := np.flatnonzero(offered[span] & ~allowed[span])).size:
            raise Infeasible(
                f"{place}: must_carry needs min_display {rules.min_display} of product "
                f"{category.product_ids[short[0]]}, but its supply gives {items['cap'][span][short[0]]}. "
                "Add supply or relax a rule."
            )
        required = int(offered[span].sum())
        if required > layout["most"]:
            raise Infeasible(
                f"{place}: must_carry names {required} products, but max_range is {rules.max_range}. "
                "Relax one."
            )
        if allowed[span].sum() < rules.min_range:
            raise Infeasible(
                f"{place}: min_range is {rules.min_range}, but never_carry, supply and min_display leave "
                f"{allowed[span].sum()} of its {len(category.product_ids)} products. Relax one."
            )
        if required < rules.min_range:
            spare = layout["start"] + np.flatnonzero(allowed[span] & ~offered[span])
            offered[spare[np.argsort(reluctance[spare], kind="stable")[: rules.min_range - required]]] = True
    if not _overspent(shelf, offered).size:
        return offered
    forced = _overspent(shelf, items["must"])
    budgets = tightest_budgets(problem)
    names = ", ".join(
        f"the {budgets[b].name} ({budgets[b].amount:,.2f})"
        for b in (forced if forced.size else _overspent(shelf, offered))
    )
    rule = "must_carry" if forced.size else "min_range"
    clash = f"Store {problem.store_id}: {rule} at min_display does not fit {names}. Raise it or relax a rule."
    if forced.size:
        raise Infeasible(clash)
    return _range_within_budgets(shelf, reluctance, clash)


def _overspent(shelf: Shelf, offered: BoolArray) -> np.ndarray:
    outlay = offered * shelf.items["display"] * shelf.items["cost"]
    spent = np.bincount(shelf.items["budgets"].ravel(), outlay.repeat(4), len(shelf.amounts))
    return np.flatnonzero(spent > shelf.amounts)


def _range_within_budgets(shelf: Shelf, reluctance: FloatArray, clash: str) -> BoolArray:
    """Find a range within the budgets by a MIP, or raise Infeasible.

    Brand budgets can rule out the cheapest products, so the greedy choice may fail although some range fits.
    """
    model = integer_program()
    budgets = [model.Constraint(0, amount) for amount in shelf.amounts]
    sizes = [model.Constraint(int(c["fewest"]), int(c["most"])) for c in shelf.categories]
    carry = []
    for item, weight in zip(shelf.items, reluctance, strict=True):
        carry.append(model.IntVar(int(item["must"]), int(item["cap"] >= item["display"]), ""))
        model.Objective().SetCoefficient(carry[-1], float(weight))
        sizes[item["category"]].SetCoefficient(carry[-1], 1)
        for b in item["budgets"]:
            budgets[b].SetCoefficient(carry[-1], float(item["display"] * item["cost"]))
    solve(model, clash, gap=0.01)
    offered = np.array([variable.solution_value() > 0.5 for variable in carry])
    if _overspent(shelf, offered).size:  # by less than the solver's tolerance
        raise Infeasible(clash)
    return offered
