"""The best whole units for one store: local search over offer sets around the allocation LP."""

from dataclasses import replace

import numpy as np

from shelfwise.arrays import BoolArray, IntArray
from shelfwise.assortment.allocation.bound import with_bound
from shelfwise.assortment.allocation.feasibility import smallest_range
from shelfwise.assortment.allocation.hurdles import worth_by_draw
from shelfwise.assortment.allocation.layout import lay_out
from shelfwise.assortment.allocation.legal import legal_units
from shelfwise.assortment.allocation.polish import polish, restock
from shelfwise.assortment.allocation.pricing import find_prices, within_room
from shelfwise.assortment.allocation.problem import StoreAllocation, StoreProblem, value_units
from shelfwise.assortment.allocation.ranges import SWAP_CANDIDATES, respond
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.assortment.allocation.units import fill, trim
from shelfwise.errors import Infeasible

POLISH_WORK = 12_000  # moves times products, for each category
SMALL_STORE = 40  # products that are polished all together
# A large store is polished for so many categories, and then while that has added this share of their value.
TRIAL_BLOCKS, WORTH_POLISHING = 3, 2e-4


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
    shelf = lay_out(problem)
    return with_bound(search(problem, shelf, seed), problem, shelf)


def allocate_range(problem: StoreProblem, offered: BoolArray | None = None, seed: int = 0) -> StoreAllocation:
    """Find the best quantities for the range `offered` (product,), by default today's, as a baseline.

    Budgets, quotas, packs, space and minimum displays apply, but the other rules on the range do not, and no
    change pays a hurdle. Products are left out only if they have no supply, or if the budgets or the space
    cannot hold the whole range's displays.
    """
    if offered is None:
        offered = np.concatenate([category.carried for category in problem.categories])
    free = {"min_range": 0, "max_range": None, "must_carry": (), "never_carry": ()}
    free |= {"caution": 0, "change_cost": 0, "max_changes": None}
    categories = [replace(c, rules=c.rules.model_copy(update=free)) for c in problem.categories]
    problem = replace(problem, categories=categories)
    shelf = lay_out(problem)
    shelf.items["cap"] *= offered
    shelf.items["must"] = shelf.allowed()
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
    today = items["carried"] * items["display"]
    starts = [legal_units(shelf, units) for units in (start, today) if units is not None] + [smallest]
    restock(shelf, everything, starts[0])
    responses = find_prices(problem, shelf)
    for units in responses[-1:] if shelf.is_large() else starts:
        restock(shelf, everything, units)
        respond(shelf, 10, SWAP_CANDIDATES)
        responses.append(items["units"].copy())
    if shelf.crowded():
        responses = within_room(shelf, responses)
    best, best_value = smallest, -np.inf
    for units in {each.tobytes(): each for each in starts + responses}.values():
        restock(shelf, everything, units)
        if trim(shelf, everything, -1) and (value := fill(shelf, everything, -1)) > best_value + 1e-8:
            best, best_value = items["units"].copy(), value
    restock(shelf, everything, best)
    _polish_blocks(shelf, seed)
    fill(shelf, everything, -1)
    _keep_today_unless_beaten(problem, shelf, legal_units(shelf, today))
    return value_units(problem, items["units"].copy())


def _polish_blocks(shelf: Shelf, seed: int) -> None:
    work = POLISH_WORK // 2 if len(shelf.weights) else POLISH_WORK  # a move costs more with classes
    gained = value = 0.0
    for done, block in enumerate(_blocks(shelf, np.random.default_rng(seed))):
        if shelf.is_large() and done >= TRIAL_BLOCKS and gained <= WORTH_POLISHING * value:
            return
        before = fill(shelf, block, -1)
        gained += polish(shelf, block, work // len(block) + 20, seed % 2**32) - before
        value += abs(before)


def _keep_today_unless_beaten(problem: StoreProblem, shelf: Shelf, today: IntArray) -> None:
    """The search weighs each change alone, by a fitted spread. The whole plan must also win on the draws themselves."""
    items, everything = shelf.items, np.arange(len(shelf.items))
    planned, caution = items["units"].copy(), min(category.rules.caution for category in problem.categories)
    if not caution or not len(shelf.weights) or np.array_equal(planned > 0, today > 0):
        return
    restock(shelf, everything, today)
    if trim(shelf, everything, -1):
        fill(shelf, everything, -1)
        gain = worth_by_draw(problem, shelf, planned) - worth_by_draw(problem, shelf, items["units"])
        if gain.mean() < caution * gain.std():
            return
    restock(shelf, everything, planned)


def _blocks(shelf: Shelf, random: np.random.Generator) -> list[IntArray]:
    """Products to polish together: each category with another, so that money can move between them."""
    if len(shelf.items) <= SMALL_STORE or len(shelf.categories) == 1:
        return [np.arange(len(shelf.items))] * len(shelf.categories)
    spans = [np.arange(c["start"], c["end"]) for c in random.permutation(shelf.categories)]
    pairs = [np.concatenate([span, spans[c - 1]]) for c, span in enumerate(spans)]
    return [pair for pair in pairs if pair.size]
