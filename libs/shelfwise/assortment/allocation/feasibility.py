"""Find the smallest range that obeys every rule, or name the rules that make that impossible."""

from typing import Any

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.allocation.legal import make_room
from shelfwise.assortment.allocation.problem import StoreProblem
from shelfwise.assortment.allocation.shelf import Shelf, tightest_budgets
from shelfwise.errors import Infeasible
from shelfwise.solvers import integer_program, solve


def smallest_range(problem: StoreProblem, shelf: Shelf, reluctance: FloatArray | None = None) -> BoolArray:
    """Flag the must-carry products, and enough others for `min_range` and `max_changes`.

    The others are those with the lowest `reluctance` (product,), which is their cost by default.
    """
    items = shelf.items
    reluctance = items["cost"] if reluctance is None else reluctance
    allowed = shelf.allowed()
    offered = items["must"].copy()
    for category, layout in zip(problem.categories, shelf.categories, strict=True):
        span, rules = slice(layout["start"], layout["end"]), category.rules
        place = f"Store {problem.store_id}, category {category.category}"
        if (short := np.flatnonzero(offered[span] & ~allowed[span])).size:
            raise Infeasible(
                f"{place}: must_carry needs min_display {category.display[short[0]]} of product "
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
        taken = category.spaces @ items["must"][span]
        if taken > layout["limits"][0]:
            raise Infeasible(
                f"{place}: must_carry takes {taken:g} of space, but max_space is {rules.max_space:g}. Relax one."
            )
    if make_room(shelf, offered, -reluctance) and not _overspent(shelf, offered).size:
        return offered
    forced = _overspent(shelf, items["must"])
    budgets = tightest_budgets(problem)
    limits = [
        f"the {budgets[b].name} ({budgets[b].amount:,.2f})"
        for b in (forced if forced.size else _overspent(shelf, offered))
    ]
    needs = ["must_carry"] if forced.size else _needs(problem)
    if not forced.size:
        full = [c for c in problem.categories if c.rules.max_space is not None]
        limits += [
            f"the shelf space (max_space) of {c.rules.max_space:g} in category {c.category}" for c in full[:3]
        ]
    clash = (
        f"Store {problem.store_id}: {' with '.join(needs)} at min_display does not fit "
        f"{', '.join(limits) or 'the other rules'}. Raise it or relax a rule."
    )
    if forced.size:
        raise Infeasible(clash)
    return _range_by_mip(shelf, reluctance, clash)


def _needs(problem: StoreProblem) -> list[str]:
    """The rules that keep a store from carrying only its must-carry products."""
    rules = [category.rules for category in problem.categories]
    needs = ["min_range"] * any(r.min_range for r in rules)
    return needs + ["max_changes"] * any(r.max_changes is not None for r in rules)


def _overspent(shelf: Shelf, offered: BoolArray) -> np.ndarray:
    return np.flatnonzero(shelf.spending(offered * shelf.items["display"]) > shelf.amounts)


def add_range(model: Any, shelf: Shelf) -> dict[int, Any]:
    """Add a store's rules and budgets at minimum display to a MIP. Return a binary for each product that counts.

    A category whose must-carry products are a legal range needs no others.
    """
    items, allowed = shelf.items, shelf.allowed()
    budgets = [model.Constraint(0, amount) for amount in shelf.amounts]
    carry = {}
    for c, category in enumerate(shelf.categories):
        span = shelf.span(c)
        must = items["must"][span]
        enough = must.sum() >= category["fewest"] and (shelf.loads(span) @ must <= category["limits"]).all()
        size = model.Constraint(int(category["fewest"]), int(category["most"]))
        rooms = [model.Constraint(-np.inf, limit) for limit in category["limits"]]
        for j in (span.start + np.flatnonzero(must if enough else must | allowed[span])).tolist():
            item = items[j]
            carry[j] = model.IntVar(int(item["must"]), 1, "")
            size.SetCoefficient(carry[j], 1)
            for room, load in zip(rooms, item["loads"], strict=True):
                room.SetCoefficient(carry[j], float(load))
            for b in item["budgets"]:
                budgets[b].SetCoefficient(carry[j], float(item["display"] * item["cost"]))
    return carry


def solved_range(shelf: Shelf, carry: dict[int, Any]) -> BoolArray:
    """(product,) the range that the MIP chose for the binaries of `add_range`."""
    offered = np.zeros(len(shelf.items), bool)
    offered[list(carry)] = [variable.solution_value() > 0.5 for variable in carry.values()]
    return offered


def _range_by_mip(shelf: Shelf, reluctance: FloatArray, clash: str) -> BoolArray:
    """Find a legal range within the budgets by a MIP, or raise Infeasible.

    Brand budgets can rule out the cheapest products, so the greedy choice may fail although some range fits.
    """
    model = integer_program()
    carry = add_range(model, shelf)
    for j, variable in carry.items():
        model.Objective().SetCoefficient(variable, float(reluctance[j]))
    solve(model, clash, gap=0.01)
    offered = solved_range(shelf, carry)
    # The solver's tolerance is wider than the search's.
    if not make_room(shelf, offered, -reluctance) or _overspent(shelf, offered).size:
        raise Infeasible(clash)
    return offered
