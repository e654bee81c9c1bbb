"""The price test that one item can offer, with its cost and what it teaches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.price_tests import PriceTest, neighbours
from shelfwise.seasonal.pricing.choices import free_to_move
from shelfwise.seasonal.pricing.plan import OUT_OF_REACH, ItemPlan
from shelfwise.seasonal.pricing.rules import Rules

Ruled = Sequence[tuple[Rules, pd.DataFrame]]  # an item's locations, by the rules that they are under
Replan = Callable[[dict[str, float]], ItemPlan]  # with these locations' coming prices fixed
_NOISE = 0.1  # the variance of a period's log demand about its forecast, beyond Poisson's
_ITEM_SHARE = 0.1  # of a location's noise, that which the item's others have too
_HELD_SELLS = 0.5  # the share of its stock that an item with no forecast is taken to sell
_HELD_REACH = 3  # times the size of a test: how far below list repeated tests may take a held price


@dataclass(frozen=True)
class Offer:
    """Arrays are in the order of the locations' `lines`."""

    test: PriceTest
    together: bool
    earning: float  # over the rest of the season, with no test
    cost: float
    information: float  # the precision that it adds to the elasticity


def _sides(ruled: Ruled, lines: pd.DataFrame, size: float, held: bool) -> tuple[FloatArray, FloatArray]:
    """Each location's lower and higher price. Both are the planned one where the rules leave no room."""
    planned = dict(zip(lines["location_id"], lines["price"].to_numpy(float), strict=True))
    sides = {place: (price, price) for place, price in planned.items()}
    for rules, items in ruled:
        for choices, allowed in free_to_move(items, rules):
            if held:
                allowed = allowed[allowed >= (1 - _HELD_REACH * size) * choices.list_price - 0.005]
            price = planned[choices.selling[0].location_id]
            if np.isin(round(price, 2), allowed):
                pair = neighbours(np.where(allowed == round(price, 2), price, allowed), price, size)
                sides |= {each.location_id: pair for each in choices.selling if pair[0] < pair[1]}
    low, high = np.array(list(sides.values())).T
    return low, high


def _offer(
    ruled: Ruled,
    sides: tuple[FloatArray, FloatArray],
    units: FloatArray,
    incomes: Sequence[FloatArray],
    rng: np.random.Generator,
) -> Offer:
    """`units` are the coming period's. `incomes` are those of the plan, the lower prices and the higher."""
    movable = sides[1] > sides[0]
    together = bool(rng.random() < 0.5 or movable.sum() < 2 or any(rules.one_price for rules, _ in ruled))
    test = PriceTest.between(*sides, together, rng)
    information = float(test.sizes**2 @ (units / (1.3 + _NOISE * units)))
    information /= 1 + _ITEM_SHARE * max(int(movable.sum()) - 1, 0) * together
    planned, low, high = incomes
    return Offer(
        test, together, float(planned.sum()), float((planned - (low + high) / 2) @ movable), information
    )


def offer_test(ruled: Ruled, plan: ItemPlan, replan: Replan, size: float, rng: np.random.Generator) -> Offer:
    """Move all of the item's locations, or half of them against the rest, by about `size` from the planned prices.

    The cost is that of the rest of the season, so it counts a cut that is final and a change that is used up.
    """
    places, planned = plan.lines["location_id"], plan.lines["price"].to_numpy(float)
    low, high = _sides(ruled, plan.lines, size, held=False)

    def lines_at(prices: FloatArray) -> pd.DataFrame:
        fixed = dict(zip(places[prices != planned], prices[prices != planned], strict=True))
        return replan(fixed).lines if fixed else plan.lines

    outcomes = [plan.lines, lines_at(low), lines_at(high)]
    short = np.any([lines["reason"].str.contains(OUT_OF_REACH) for lines in outcomes], axis=0)
    coming = plan.paths[plan.paths["period"] == 0].set_index("location_id")["expected_units"]
    return _offer(
        ruled,
        (np.where(short, planned, low), np.where(short, planned, high)),
        coming.reindex(places, fill_value=0).to_numpy(float),
        [lines["expected_income"].to_numpy(float) for lines in outcomes],
        rng,
    )


def offer_held_test(
    ruled: Ruled, lines: pd.DataFrame, periods: FloatArray, size: float, rng: np.random.Generator
) -> Offer:
    """The same for an item with no forecast, whose `lines` have on_hand, and whose locations have `periods` left.

    The price is taken to stay for the rest of the season, a cut to bring no sales, and a rise to lose them with an
    elasticity of 2.
    """
    today, units = lines["price"].to_numpy(float), _HELD_SELLS * lines["on_hand"].to_numpy(float).clip(0)
    sides = _sides(ruled, lines, size, held=True)
    incomes = [prices * units * np.minimum(today / prices, 1) ** 2 for prices in (today, *sides)]
    return _offer(ruled, sides, units / np.maximum(periods, 1), incomes, rng)
