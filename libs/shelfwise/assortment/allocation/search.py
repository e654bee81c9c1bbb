"""The best whole units for one store: local search over offer sets around the allocation LP."""

from dataclasses import replace

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.allocation.feasibility import smallest_range
from shelfwise.assortment.allocation.polish import polish, restock
from shelfwise.assortment.allocation.problem import StoreAllocation, StoreProblem, value_units
from shelfwise.assortment.allocation.ranges import respond
from shelfwise.assortment.allocation.shelf import Shelf, lay_out
from shelfwise.assortment.allocation.units import fill, trim
from shelfwise.errors import Infeasible

PRICE_STEPS = 20
POLISH_WORK = 12_000  # moves times products, for each category
SMALL_STORE = 40  # products that are polished all together


def allocate_store(problem: StoreProblem, seed: int = 0) -> StoreAllocation:
    """Choose one store's range and whole units, within its rules, budgets and quotas.

    The search is a heuristic. The result's `bound` is valid, but often loose.

    Args:
        problem: The store's categories and budgets.
        seed: Fixes the search's random moves.

    Returns:
        A `StoreAllocation` with `units` (product,) and the objective's `value`. Its `to_frame` gives
        store_id, product_id, units, expected_demand, expected_sales and expected_revenue.

    Raises:
        Infeasible: No allocation obeys the rules. The message names those that clash.

    >>> import numpy as np, pandas as pd
    >>> from shelfwise.assortment import Budget, CategoryProblem, DemandSettings, Rules, StoreProblem, fit_category
    >>> week = pd.DataFrame({"product_id": ["A", "B", None], "visits": [30, 10, 60], "units": [30, 10, 0]})
    >>> choices = pd.concat(week.assign(store_id="S1", week=w, customer_id=None) for w in range(-8, 0))
    >>> model = fit_category(choices, choices.dropna(subset="product_id"), week[:2], DemandSettings(model="logit"), 0)
    >>> demand = model.store_demand("S1", ["A", "B"], season_weeks=1)
    >>> price, cost, carried = np.array([20.0, 15.0]), np.array([10.0, 10.0]), np.array([True, True])
    >>> bags = CategoryProblem("Bags", demand, ["A", "B"], price, cost, [None, None], carried, Rules())
    >>> allocate_store(StoreProblem("S1", [bags], [Budget(250)])).units.tolist()
    [25, 0]
    """
    return search(problem, lay_out(problem), seed)


def allocate_range(problem: StoreProblem, offered: BoolArray | None = None, seed: int = 0) -> StoreAllocation:
    """Find the best quantities for the range `offered` (product,), by default today's, as a baseline.

    Budgets, quotas and minimum displays apply, but the rules on the range do not. Products are left out only
    if they have no supply, or if the budgets cannot pay for the whole range's displays.
    """
    if offered is None:
        offered = np.concatenate([category.carried for category in problem.categories])
    free = {"min_range": 0, "max_range": None, "must_carry": (), "never_carry": ()}
    categories = [replace(c, rules=c.rules.model_copy(update=free)) for c in problem.categories]
    problem = replace(problem, categories=categories)
    shelf = lay_out(problem)
    shelf.items["cap"] *= offered
    shelf.items["must"] = shelf.items["cap"] >= shelf.items["display"]
    try:
        return search(problem, shelf, seed)
    except Infeasible:
        shelf.items["must"] = False
        return search(problem, shelf, seed)


def search(problem: StoreProblem, shelf: Shelf, seed: int, start: IntArray | None = None) -> StoreAllocation:
    """Search for the best allocation, return it and leave `shelf` in that state.

    If `start` (product,) is feasible, the result is at least as good.
    """
    items, everything = shelf.items, np.arange(len(shelf.items))
    smallest = smallest_range(problem, shelf) * items["display"]
    today = np.concatenate([category.carried for category in problem.categories]) * items["display"]
    starts = [legal_units(shelf, units) for units in (start, today) if units is not None] + [smallest]
    restock(shelf, everything, starts[0])
    prices, responses = _price_budgets(shelf)
    for units in starts:
        restock(shelf, everything, units)
        respond(shelf, 10)
        responses.append(items["units"].copy())
    best, best_value = smallest, -np.inf
    for units in starts + responses:
        restock(shelf, everything, units)
        if trim(shelf, everything, -1) and (value := fill(shelf, everything, -1)) > best_value + 1e-8:
            best, best_value = items["units"].copy(), value
    restock(shelf, everything, best)
    for block in _blocks(shelf, np.random.default_rng(seed)):
        polish(shelf, block, POLISH_WORK // len(block) + 20, seed % 2**32)
    fill(shelf, everything, -1)
    allocation = value_units(problem, items["units"].copy())
    return replace(allocation, bound=min(_bound(shelf, prices), _bound(shelf, 0 * prices)))


def legal_units(shelf: Shelf, units: IntArray) -> IntArray:
    """The nearest quantities that obey every rule but the budgets."""
    items = shelf.items
    allowed = items["cap"] >= items["display"]
    claim = allowed * (1 + (units > 0) + 2 * items["must"])
    offered = claim > 1
    for start, end, fewest, most in shelf.categories[["start", "end", "fewest", "most"]].tolist():
        size = offered[start:end].sum()
        if not fewest <= size <= most:
            ranks = np.argsort(-claim[start:end], kind="stable").argsort()
            offered[start:end] = ranks < min(max(size, fewest), most)
    return offered * np.maximum(np.minimum(units, items["cap"]), items["display"])


def _price_budgets(shelf: Shelf) -> tuple[FloatArray, list[IntArray]]:
    """Find shadow prices (budget,) at which spending roughly meets each budget. Also return the last few allocations.

    Spending is a step function of the prices, so each price moves by the sign of its overspend alone, in
    steps that shrink when the sign changes.
    """
    items = shelf.items
    paid = items["cost"] > 0
    returns = np.abs(items["reward"][paid]) / items["cost"][paid]
    step = np.full(len(shelf.amounts), 0.3 * max(np.median(returns) if paid.any() else 0, 0.01))
    prices, heading = np.zeros_like(step), np.zeros_like(step)
    turned = np.zeros(len(step), bool)
    responses: list[IntArray] = []
    overspending: list[IntArray] = []
    for _ in range(PRICE_STEPS):
        items["charge"] = prices[items["budgets"]].sum(axis=1) * items["cost"]
        respond(shelf, 2)
        responses = [*responses[-3:], items["units"].copy()]
        direction = np.where(shelf.slack < 0, 1.0, np.where(prices > 0, -1.0, 0.0))
        if not direction.any():
            break
        if direction.max() > 0:
            overspending = responses[-1:]
        reversed_ = direction * heading < 0
        step *= np.where(reversed_, 0.5, np.where((direction * heading > 0) & ~turned, 1.3, 1.0))
        prices, heading, turned = np.maximum(prices + direction * step, 0), direction, reversed_
    return prices, responses + overspending


def _blocks(shelf: Shelf, random: np.random.Generator) -> list[IntArray]:
    """Products to polish together: each category with another, so that money can move between them."""
    if len(shelf.items) <= SMALL_STORE or len(shelf.categories) == 1:
        return [np.arange(len(shelf.items))] * len(shelf.categories)
    spans = [np.arange(c["start"], c["end"]) for c in random.permutation(shelf.categories)]
    pairs = [np.concatenate([span, spans[c - 1]]) for c, span in enumerate(spans)]
    return [pair for pair in pairs if pair.size]


def _bound(shelf: Shelf, prices: FloatArray) -> float:
    """Compute a Lagrangian upper bound.

    It assumes that no unit is left over, and that each kind of shopper is offered the range that earns most
    from them.
    """
    items = shelf.items
    net = np.maximum(items["reward"] - prices[items["budgets"]].sum(axis=1) * items["cost"], 0)
    earns = net * items["per_choice"] * (items["cap"] >= items["display"])
    by_list = np.zeros(len(shelf.shoppers))
    np.maximum.at(by_list, np.arange(len(by_list)).repeat(np.diff(shelf.list_starts)), earns[shelf.ranked])
    bound = by_list @ shelf.shoppers + prices[1:] @ shelf.amounts[1:]
    for start, end, shoppers in shelf.categories[["start", "end", "logit_shoppers"]].tolist():
        order = start + np.argsort(-earns[start:end])  # a logit's best range is its top few earners
        weights = items["attraction"][order]
        bound += shoppers * ((earns[order] * weights).cumsum() / (1 + weights.cumsum())).max(initial=0)
    return float(bound)
