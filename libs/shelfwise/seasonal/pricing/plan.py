"""The prices of one item in all its locations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.errors import Infeasible
from shelfwise.ladders import from_cents
from shelfwise.seasonal.outlook import Outlook
from shelfwise.seasonal.pricing.forecast import Forecast, follow, follow_together, hold
from shelfwise.seasonal.pricing.location import Location, moves_for, read_locations
from shelfwise.seasonal.pricing.policy import model_season, solve
from shelfwise.seasonal.pricing.rules import Rules, ladder, price_bounds

Outlooks = Callable[[str, FloatArray], Outlook]

FIGURES = (
    "current_price",
    "price",
    "expected_units",
    "expected_revenue",
    "expected_income",
    "current_units",
    "current_income",
    "sell_out_probability",
)
# The range searched for the bonus on each sale that meets a sell-through target, as multiples of list price.
BONUS_RANGE = (1e-3, 1e2)
BISECTIONS = 10
TARGET_TOLERANCE = 1e-4


@dataclass(frozen=True)
class ItemPlan:
    """Today's prices, and what to expect of the rest of the season.

    lines: location_id, current_price, price, expected_units, expected_revenue, expected_income (with
        salvage), current_units, current_income (today's price held to the end), sell_out_probability, reason.
    paths: location_id, period (0 is now), expected_price (while there is stock), expected_units,
        expected_stock (opening).
    """

    lines: pd.DataFrame
    paths: pd.DataFrame


@dataclass(frozen=True)
class _Decision:
    location: Location
    planned: Forecast
    held: Forecast
    reason: str


def _income(location: Location, forecast: Forecast) -> float:
    return forecast.revenue + location.salvage_value * (location.stock - float(forecast.units.sum()))


def _idle(location: Location, periods: int) -> _Decision:
    price = location.current_price
    nothing = Forecast(price, np.full(periods, price), np.zeros(periods), 0.0, float(not location.stock))
    reason = "Hold: the season is over." if location.stock else "Hold: there is no stock."
    return _Decision(location, nothing, nothing, reason)


def _reason(location: Location, planned: Forecast, held: Forecast, bounds: tuple[int, int]) -> str:
    change = round(100 * planned.price) / location.cents - 1
    outside = not bounds[0] <= location.cents <= bounds[1]
    selling = f"{planned.units.sum():,.0f} of {location.stock:,} units should sell"
    if change == 0:
        if outside:
            return "Hold: today's price is outside the bounds, but the rules allow no move back now."
        if planned.prices[-1] < 0.97 * planned.price:
            return f"Hold for now: {selling}, with a cut likely later."
        return f"Hold: {selling}."
    action = f"{'Cut' if change < 0 else 'Raise'} by {abs(change):.0%}"
    if outside:
        return f"{action} to come within the price bounds: {selling}."
    if planned.prices[-1] < 0.97 * planned.price:
        selling += " with later cuts"
    return f"{action}: {selling}, against {held.units.sum():,.0f} at today's price."


def _meet_target(
    plan: Callable[[float], list[Forecast]], best: list[Forecast], sold: float, bought: float, target: float
) -> tuple[list[Forecast], str]:
    """Return the plan that meets a sell-through target, and a sentence for its reason.

    A bonus on each sale makes the policy sell more, and bisection finds the smallest bonus that is enough. If
    none is, the plan that comes nearest is returned.
    """

    def sell_through(forecasts: list[Forecast]) -> float:
        return (sold + sum(float(forecast.units.sum()) for forecast in forecasts)) / bought

    goal = target - TARGET_TOLERANCE
    if sell_through(best) >= goal:
        return best, ""
    low, high = BONUS_RANGE
    found = plan(high)
    if sell_through(found) < goal:
        found = max(best, found, key=sell_through)
        nearest = f"{sell_through(found):.1%}"
        return found, f" The sell-through target of {target:.0%} is out of reach: the nearest is {nearest}."
    for _ in range(BISECTIONS):
        middle = (low * high) ** 0.5
        candidate = plan(middle)
        if sell_through(candidate) >= goal:
            found, high = candidate, middle
        else:
            low = middle
    return found, f" Planned to meet the sell-through target of {target:.0%}."


def _decide(group: list[Location], outlooks: Outlooks, rules: Rules) -> list[_Decision]:
    """Price locations that share one price, which is usually a single location."""

    def periods_left(location: Location) -> int:
        return int(outlooks(location.location_id, np.array([location.current_price])).means.shape[1])

    # For a single location, the full outlook below shows whether periods remain, so it is not asked for here.
    selling = [each for each in group if each.stock and (len(group) == 1 or periods_left(each))]
    idle = [_idle(each, periods_left(each)) for each in group if each not in selling]
    if not selling:
        return idle
    floors, ceilings = zip(*(price_bounds(e.list_price, e.min_price, rules) for e in selling), strict=True)
    bounds, list_price = (max(floors), min(ceilings)), min(each.list_price for each in selling)
    try:
        rungs = ladder(list_price, *bounds, rules)
    except Infeasible as error:
        place = f"Location {selling[0].location_id}" if len(selling) == 1 else "Under one_price"
        raise Infeasible(f"{place}: {error}") from None
    today = {each.cents for each in selling}
    cents = sorted(today | {rung for rung in rungs if rung < max(today) or not rules.never_rising})

    seasons, moves, held = [], [], []
    for each in selling:
        outlook = outlooks(each.location_id, from_cents(cents))
        if not outlook.means.shape[1]:
            return [_idle(each, 0)]
        seasons.append(model_season(outlook, each.stock, each.salvage_value))
        moves.append(moves_for(each, cents, rungs, bounds, outlook.means.shape[1], rules))
        held.append(hold(seasons[-1], cents.index(each.cents)))

    def plan(bonus: float) -> list[Forecast]:
        policies = [
            solve(season, move, each.salvage_value - bonus * list_price)
            for season, move, each in zip(seasons, moves, selling, strict=True)
        ]
        return follow_together(seasons, policies) if len(selling) > 1 else [follow(seasons[0], policies[0])]

    planned, note = plan(0.0), ""
    # The policy is chosen on pooled beliefs, which are approximate, while the forecasts are exact. So today's
    # price is held if its forecast income is higher.
    may_hold = len(today) == 1 and bounds[0] <= max(today) <= bounds[1]
    if may_hold and sum(map(_income, selling, held)) > sum(map(_income, selling, planned)):
        planned = held
    if rules.sell_through_target is not None:
        sold = sum(max(each.sold, 0) for each in group)
        bought = sold + sum(each.stock for each in group)
        planned, note = _meet_target(plan, planned, sold, bought, rules.sell_through_target)
    if len(selling) > 1:
        note += " One price for all locations."
    return idle + [
        _Decision(each, new, old, _reason(each, new, old, bounds) + note)
        for each, new, old in zip(selling, planned, held, strict=True)
    ]


def _figures(decision: _Decision) -> tuple[float, ...]:
    location, planned, held = decision.location, decision.planned, decision.held
    return (
        location.current_price,
        location.current_price if round(100 * planned.price) == location.cents else planned.price,
        min(planned.units.sum(), location.stock),
        planned.revenue,
        _income(location, planned),
        min(held.units.sum(), location.stock),
        _income(location, held),
        planned.sell_out,
    )


def price_item(items: pd.DataFrame, outlooks: Outlooks, rules: Rules) -> ItemPlan:
    """Choose the coming period's price for one item in each of its locations.

    Args:
        items: One row for each location, with location_id, list_price, on_hand, salvage_value, min_price (NaN
            if there is none), current_price, changes (the number made so far), periods_since_change (1 if the
            price changed a period ago) and sold (units so far).
        outlooks: A function of a location_id and ascending prices that returns the demand at those prices
            over the location's remaining periods. Pass `ItemBelief.outlook`.
        rules: The ladder, the bounds and the limits on changes.

    Returns:
        An `ItemPlan` with two frames.
            lines: location_id, current_price, price, expected_units, expected_revenue, expected_income,
                current_units, current_income, sell_out_probability, reason.
            paths: location_id, period, expected_price, expected_units, expected_stock.

    Raises:
        InputError: A column is missing, a number is not finite, a price is not above zero, or the outlook is
            malformed or lacks a location.
        Infeasible: The rules leave no price. The message names those that clash.

    >>> from shelfwise.seasonal import DemandSettings, Rules, fit_category, learn_item, simulate_market
    >>> market = simulate_market(seed=0)
    >>> items, history, traffic = (market.tables[name] for name in ("items", "history", "traffic"))
    >>> prior = fit_category(items.query("category == 'coats'"), history, traffic, market.as_of, DemandSettings())
    >>> coat = items.query("item_id == 'I0000080'")
    >>> belief = learn_item(prior, coat, history, traffic, market.as_of)
    >>> today = coat.assign(current_price=coat["list_price"], changes=0, periods_since_change=4, sold=0)
    >>> overstocked = today.head(1).assign(on_hand=1000)
    >>> price_item(overstocked, belief.outlook, Rules(ladder_shares=(1, 0.7))).lines[["current_price", "price"]]
       current_price  price
    0          130.0   91.0
    """
    locations = read_locations(items)
    groups = [locations] if rules.one_price else [[location] for location in locations]
    decided = {d.location.location_id: d for group in groups for d in _decide(group, outlooks, rules)}
    decisions = [decided[location.location_id] for location in locations]

    ids = np.array([location.location_id for location in locations], dtype=object)
    figures = np.array([_figures(d) for d in decisions], dtype=np.float64).reshape(-1, len(FIGURES))
    reasons = np.array([d.reason for d in decisions], dtype=object)
    lines = {"location_id": ids, **dict(zip(FIGURES, figures.T, strict=True)), "reason": reasons}

    def joined(parts: list[FloatArray]) -> FloatArray:
        return np.concatenate([np.empty(0), *parts])

    units = [d.planned.units for d in decisions]
    opening = [each.stock - sales.cumsum() + sales for each, sales in zip(locations, units, strict=True)]
    paths = {
        "location_id": ids.repeat([len(sales) for sales in units]),
        "period": np.array([t for sales in units for t in range(len(sales))], dtype=np.int64),
        "expected_price": joined([d.planned.prices for d in decisions]),
        "expected_units": joined(units),
        "expected_stock": joined(opening).clip(0),
    }
    return ItemPlan(pd.DataFrame(lines, copy=False), pd.DataFrame(paths, copy=False))
