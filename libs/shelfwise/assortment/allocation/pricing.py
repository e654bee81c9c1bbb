"""Shadow prices for a store's budgets, and for each category's space and changes."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.hurdles import Hurdles
from shelfwise.assortment.allocation.legal import legal_units
from shelfwise.assortment.allocation.polish import restock
from shelfwise.assortment.allocation.problem import StoreProblem
from shelfwise.assortment.allocation.prospects import prospects
from shelfwise.assortment.allocation.ranges import SWAP_CANDIDATES, respond
from shelfwise.assortment.allocation.shelf import Shelf

PRICE_STEPS = 20
CROWDED_STEPS = 30  # where space or changes have prices too
HURDLE_STEPS = 7  # price steps between updates of the hurdles
# A store that spends almost smoothly in its budget's price takes fewer steps, and searches its ranges once in so many.
SMOOTH_STEPS, RANGE_STEPS = 14, 3
BRISK = 10  # units in the season, from which one more is a small step


def find_prices(problem: StoreProblem, shelf: Shelf) -> list[IntArray]:
    """Put shadow prices on the shelf at which each limit is roughly met. Return the last few allocations.

    Use is a step function of the prices, so each price moves by the sign of its excess alone, in steps that
    shrink when the sign changes. Rents for space and changes have no natural scale, so they move by ratios.
    """
    items, count, crowded = shelf.items, len(shelf.amounts), bool(shelf.crowded())
    paid = items["cost"] > 0
    returns = np.abs(items["reward"][paid]) / items["cost"][paid]
    step = np.full(count, 0.3 * max(np.median(returns) if paid.any() else 0, 0.01))
    rent_steps = _rent_steps(shelf) if crowded else None
    step = np.append(step, np.ones(2 * len(shelf.categories) * crowded))
    prices, heading, turned = np.zeros_like(step), np.zeros_like(step), np.zeros(len(step), bool)
    hurdles, smooth = Hurdles(problem, shelf), _is_smooth(shelf)
    swaps = 0 if shelf.is_large() and not crowded else SWAP_CANDIDATES
    responses: list[IntArray] = []
    overspending: list[IntArray] = []
    for number in range(CROWDED_STEPS if crowded else SMOOTH_STEPS if smooth else PRICE_STEPS):
        items["prices"] = prices[items["budgets"]]
        items["charge"] = items["prices"].sum(axis=1) * items["cost"]
        if rent_steps is not None:
            rents = rent_steps * np.expm1(np.minimum(prices[count:], 30)).reshape(-1, 2)
            items["rent"] = (rents[items["category"]] * items["loads"]).sum(axis=1)
        if number % HURDLE_STEPS == 0:
            hurdles.update()
        respond(shelf, 2 * (not smooth or number % RANGE_STEPS == 0), swaps)
        responses = [*responses[-3:], items["units"].copy()]
        slack = np.append(shelf.slack, shelf.room()) if crowded else shelf.slack
        direction = np.where(slack < 0, 1.0, np.where(prices > 0, -1.0, 0.0))
        if not direction.any():
            break
        if direction.max() > 0:
            overspending = responses[-1:]
        reversed_ = direction * heading < 0
        step *= np.where(reversed_, 0.5, np.where((direction * heading > 0) & ~turned, 1.3, 1.0))
        prices, heading, turned = np.maximum(prices + direction * step, 0), direction, reversed_
    if number:
        hurdles.update()
    return responses + overspending


def _is_smooth(shelf: Shelf) -> bool:
    """Whether it is large, with one budget at most, no limit on its ranges, and mostly brisk sellers in doubt."""
    items, categories = shelf.items, shelf.categories
    unlimited = (categories["most"] >= categories["end"] - categories["start"]).all() and not shelf.crowded()
    brisk = 2 * (items["usual"] >= BRISK).sum() >= len(items)
    return bool(shelf.is_large() and len(shelf.amounts) <= 2 and unlimited and brisk)


def within_room(shelf: Shelf, responses: list[IntArray]) -> list[IntArray]:
    """Cut the responses back to the space and changes allowed, and add some made at lower rents.

    A range that overflows and is cut back uses all the room, which one made at the full rent may not.
    """
    items, everything = shelf.items, np.arange(len(shelf.items))
    rent, fitted = items["rent"].copy(), []
    trials = [(units, 1.0, 0) for units in responses] + [
        (responses[0], share, 4) for share in (0.9, 0.6, 0.0)
    ]
    for units, share, sweeps in trials:
        items["rent"] = share * rent
        restock(shelf, everything, units)
        respond(shelf, sweeps, SWAP_CANDIDATES)
        items["rent"] = 0
        restock(shelf, everything, legal_units(shelf, items["units"], _merits(shelf)))
        respond(shelf, 0, 0)
        fitted.append(items["units"].copy())
    items["rent"] = rent
    return fitted


def _merits(shelf: Shelf) -> FloatArray:
    return np.concatenate([prospects(shelf, c)[2] for c in range(len(shelf.categories))])


def _rent_steps(shelf: Shelf) -> FloatArray:
    """(category, 2) a small rent for a unit of space and for a change: a tenth of the mean merit of one."""
    merit, steps = np.abs(_merits(shelf)), np.zeros((len(shelf.categories), 2))
    for c in shelf.crowded():
        span = shelf.span(c)
        steps[c] = 0.1 * (merit[span].sum() + 1e-3) / np.maximum(np.abs(shelf.loads(span)).sum(axis=1), 1e-9)
    return steps
