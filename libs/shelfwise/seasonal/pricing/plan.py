"""The prices of one item in all its locations."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.errors import Infeasible, InputError
from shelfwise.seasonal.outlook import Draws, Outlook
from shelfwise.seasonal.pricing.baseline import MarkdownRule
from shelfwise.seasonal.pricing.choices import Choices
from shelfwise.seasonal.pricing.forecast import Forecast, follow, follow_together, hold
from shelfwise.seasonal.pricing.location import Location, read_locations
from shelfwise.seasonal.pricing.policy import Policy, Season, model_season, solve
from shelfwise.seasonal.pricing.rules import Rules
from shelfwise.seasonal.pricing.valuation import played_incomes
from shelfwise.targets.weights import UNWEIGHTED, Weights

Outlooks = Callable[[str, FloatArray], Outlook]
Doubt = Callable[[str, FloatArray], Draws]
Columns = dict[str, np.ndarray]

OUT_OF_REACH = "out of reach"
FIGURES = (
    "current_price",
    "price",
    "expected_units",
    "expected_revenue",
    "expected_income",
    "current_units",
    "current_income",
    "sell_out_probability",
    "waiting_cost",
)
# The range searched for the bonus on each sale that meets a sell-through target, as multiples of list price.
BONUS_RANGE = (1e-3, 1e2)
BISECTIONS = 10
TARGET_TOLERANCE = 1e-4


@dataclass(frozen=True)
class ItemPlan:
    """Today's prices, and what to expect of the rest of the season.

    lines: location_id, current_price, price, expected_units, expected_revenue, expected_income (with
        salvage, less any costs of holding and relabelling), current_units, current_income (today's price held to the
        end), sell_out_probability, waiting_cost (the income lost by keeping today's price for one more period), reason.
    paths: location_id, period (0 is now), expected_price (while there is stock), expected_units,
        expected_stock (opening).
    gains: If it was valued on draws: location_id, draw, gain, baseline_income. A location that sells nothing
        has no rows.
    """

    lines: pd.DataFrame
    paths: pd.DataFrame
    gains: pd.DataFrame | None = None


@dataclass(frozen=True)
class PlanColumns:
    """An `ItemPlan` as arrays by column, for callers that would only take its frames apart again."""

    lines: Columns
    paths: Columns
    gains: Columns | None

    @classmethod
    def joined(cls, plans: Sequence["PlanColumns"]) -> "PlanColumns":
        def stacked(tables: list[Columns]) -> Columns:
            return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

        if len(plans) == 1:
            return plans[0]
        gains = [plan.gains for plan in plans if plan.gains]
        lines, paths = stacked([plan.lines for plan in plans]), stacked([plan.paths for plan in plans])
        return cls(lines, paths, stacked(gains) if gains else None)

    def framed(self) -> ItemPlan:
        gains = pd.DataFrame(self.gains) if self.gains else None
        return ItemPlan(pd.DataFrame(self.lines), pd.DataFrame(self.paths), gains)


@dataclass(frozen=True)
class _Decision:
    location: Location
    planned: Forecast
    held: Forecast
    reason: str
    waiting_cost: float = 0.0
    incomes: tuple[FloatArray, FloatArray] | None = None  # (draw,) under the plan and under the baseline


def _income(location: Location, forecast: Forecast) -> float:
    left = location.stock - float(forecast.units.sum())
    return forecast.revenue + location.salvage_value * left - forecast.costs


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
    plan: Callable[[float], list[Forecast]], best: list[Forecast], choices: Choices, target: float
) -> tuple[list[Forecast], float, str]:
    """Return the plan that meets a sell-through target, its bonus, and a sentence for its reason.

    A bonus on each sale makes the policy sell more, and bisection finds the smallest bonus that is enough. If
    none is, the plan that comes nearest is returned.
    """

    def sell_through(forecasts: list[Forecast]) -> float:
        return (choices.sold + sum(float(forecast.units.sum()) for forecast in forecasts)) / choices.bought

    goal = target - TARGET_TOLERANCE
    if sell_through(best) >= goal:
        return best, 0.0, ""
    low, high = BONUS_RANGE
    found = plan(high)
    if sell_through(found) < goal:
        found = max(best, found, key=sell_through)
        nearest = f"{sell_through(found):.1%}"
        note = f" The sell-through target of {target:.0%} is {OUT_OF_REACH}: the nearest is {nearest}."
        return found, high * (found is not best), note
    for _ in range(BISECTIONS):
        middle = (low * high) ** 0.5
        candidate = plan(middle)
        if sell_through(candidate) >= goal:
            found, high = candidate, middle
        else:
            low = middle
    return found, high, f" Planned to meet the sell-through target of {target:.0%}."


def _decide(
    choices: Choices, seasons: list[Season], fixed: Sequence[int | None], weights: Weights
) -> list[_Decision]:
    """Price locations that share one price. `fixed` has each one's coming cents, where they are given."""
    selling, rules = choices.selling, choices.rules
    today = [each.cents for each in selling]
    on_unit = [
        weights.on_unit(each.list_price, 0.0 if math.isnan(each.unit_cost) else each.unit_cost)
        for each in selling
    ]

    @lru_cache(maxsize=1)
    def solved(bonus: float, opening: Sequence[int | None]) -> list[Policy]:
        return [
            solve(
                season,
                choices.moves(each, len(season.chances), cents),
                (each.salvage_value - own) / weights.on_price - bonus * choices.list_price,
                1 / weights.on_price,
            )
            for season, each, cents, own in zip(seasons, selling, opening, on_unit, strict=True)
        ]

    def plan(bonus: float, opening: Sequence[int | None] = fixed) -> list[Forecast]:
        policies = solved(bonus, tuple(opening))
        if len(selling) > 1 and len(set(opening) - {None}) <= 1:
            return follow_together(seasons, policies)
        return list(map(follow, seasons, policies))

    def wait(bonus: float) -> list[Forecast]:
        """Where today's price may stay, the policy already covers what follows."""
        if len(set(today)) > 1 or any(fixed) or not choices.bounds[0] <= today[0] <= choices.bounds[1]:
            return plan(bonus, today)
        policies = solved(bonus, tuple(fixed))
        if len(selling) > 1:
            return follow_together(seasons, policies, wait=True)
        return [follow(seasons[0], policies[0], policies[0].moves.successors[0, 0])]

    def worths(forecasts: list[Forecast]) -> list[float]:
        return [
            _income(each, made) + (weights.on_price - 1) * made.revenue + own * float(made.units.sum())
            for each, made, own in zip(selling, forecasts, on_unit, strict=True)
        ]

    def changes(forecasts: list[Forecast]) -> bool:
        return [round(100 * forecast.price) for forecast in forecasts] != today

    held = [hold(season, choices.cents.index(cents)) for season, cents in zip(seasons, today, strict=True)]
    planned, bonus, note = plan(0.0), 0.0, ""
    waiting = wait(0.0) if changes(planned) else planned
    # The policy is chosen on pooled beliefs, which are approximate, while the forecasts pool nothing. So today's
    # price is kept, for one period or to the end, if its forecast income is higher.
    if len({*today, *fixed} - {None}) == 1 and choices.bounds[0] <= today[0] <= choices.bounds[1]:
        planned = max(planned, waiting, held, key=lambda forecasts: sum(worths(forecasts)))
    if rules.sell_through_target is not None:
        planned, bonus, note = _meet_target(plan, planned, choices, rules.sell_through_target)
    if not changes(planned):
        waiting = planned
    elif bonus:
        waiting = wait(bonus)
    if any(each.locked_price > 0 for each in selling):
        note += " The price is locked for this period."
    if len(selling) > 1:
        note += " One price for all locations."
    return [
        _Decision(
            each,
            new,
            old,
            _reason(each, new, old, choices.bounds) + note,
            now - late,
        )
        for each, new, old, now, late in zip(
            selling, planned, held, worths(planned), worths(waiting), strict=True
        )
    ]


def _decisions(
    group: list[Location],
    outlooks: Outlooks,
    rules: Rules,
    opening: Mapping[str, int],
    doubt: Doubt | None,
    baseline: MarkdownRule,
    weights: Weights,
) -> Iterator[_Decision]:
    """Decide and value locations that share one price, which is usually a single location."""

    def periods_left(location: Location) -> int:
        return int(outlooks(location.location_id, np.array([location.current_price])).means.shape[1])

    # For a single location, the full outlook below shows whether periods remain, so it is not asked for here.
    selling = [each for each in group if each.stock and (len(group) == 1 or periods_left(each))]
    yield from (_idle(each, periods_left(each)) for each in group if each not in selling)
    if not selling:
        return
    locks = {round(100 * each.locked_price) for each in selling if each.locked_price > 0}
    if len(locks) > 1:
        raise Infeasible(
            "one_price asks for one price, but locked_price gives the locations several. Change the locks."
        )
    fixed = [opening.get(each.location_id, min(locks, default=None)) for each in selling]
    choices, seasons = Choices.of(group, selling, rules, [cents for cents in fixed if cents]), []
    for each in selling:
        outlook = outlooks(each.location_id, choices.prices)
        if not outlook.means.shape[1]:
            yield _idle(each, 0)
            return
        season = model_season(outlook, each.stock, each.salvage_value)
        seasons.append(replace(season, holding_cost=each.holding, relabel_cost=rules.relabel_cost))
    decisions = _decide(choices, seasons, fixed, weights)
    if doubt:
        courses = [each.planned.course for each in decisions if each.planned.course]
        draws = [doubt(each.location_id, choices.prices) for each in selling]
        incomes = zip(*played_incomes(choices, courses, draws, baseline), strict=True)
        decisions = [replace(each, incomes=pair) for each, pair in zip(decisions, incomes, strict=True)]
    for made in decisions:  # a chain's courses are too large to keep
        yield replace(made, planned=replace(made.planned, course=None), held=replace(made.held, course=None))


def _joined(parts: list[FloatArray]) -> FloatArray:
    return np.concatenate([np.empty(0), *parts])


def _gains(decisions: list[_Decision]) -> Columns:
    valued = {each.location.location_id: each.incomes for each in decisions if each.incomes}
    planned, baseline = (_joined([pair[side] for pair in valued.values()]) for side in (0, 1))
    count = len(planned) // max(len(valued), 1)
    return {
        "location_id": np.array(list(valued), dtype=object).repeat(count),
        "draw": np.tile(np.arange(count), len(valued)),
        "gain": planned - baseline,
        "baseline_income": baseline,
    }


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
        decision.waiting_cost,
    )


def price_item(
    items: pd.DataFrame,
    outlooks: Outlooks,
    rules: Rules,
    *,
    opening: Mapping[str, float] | None = None,
    draws: Doubt | None = None,
    baseline: MarkdownRule | None = None,
    weights: Weights = UNWEIGHTED,
) -> ItemPlan:
    """Choose the coming period's price for one item in each of its locations.

    Args:
        items: One row for each location, with location_id, list_price, on_hand, salvage_value, min_price (NaN
            if there is none), current_price, changes (the number made so far), periods_since_change (1 if the
            price changed a period ago) and sold (units so far). Optionally unit_cost, holding_cost (of a unit for
            a period) and locked_price (for the coming period).
        outlooks: A function of a location_id and ascending prices that returns the demand at those prices
            over the location's remaining periods. Pass `ItemBelief.outlook`.
        rules: The ladder, the bounds and the limits on changes.
        opening: Prices for the coming period, by location_id. They are taken as given, whatever the rules say, and
            the rest of the season is planned from them.
        draws: Like `outlooks`, for the demand on which the plan is then valued. Pass `ItemBelief.draws`.
        baseline: What the gain is measured against. By default `MarkdownRule()`.
        weights: What the plan is paid for its use of limits that it shares with other items.

    Returns:
        An `ItemPlan` with these frames.
            lines: location_id, current_price, price, expected_units, expected_revenue, expected_income,
                current_units, current_income, sell_out_probability, waiting_cost, reason.
            paths: location_id, period, expected_price, expected_units, expected_stock.
            gains: location_id, draw, gain, baseline_income. It is None without `draws`.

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
    return plan_columns(items, outlooks, rules, opening, draws, baseline or MarkdownRule(), weights).framed()


def plan_columns(
    items: pd.DataFrame,
    outlooks: Outlooks,
    rules: Rules,
    opening: Mapping[str, float] | None,
    draws: Doubt | None,
    baseline: MarkdownRule,
    weights: Weights,
) -> PlanColumns:
    """`price_item`, without the frames."""
    locations = read_locations(items)
    groups = [locations] if rules.one_price else [[location] for location in locations]
    if not all(0.005 <= price < np.inf for price in (opening or {}).values()):
        raise InputError("An opening price is not above zero. Correct it.")
    fixed = {place: round(100 * price) for place, price in (opening or {}).items()}
    decided = {
        decision.location.location_id: decision
        for group, factor in zip(groups, weights.factors(len(groups)).tolist(), strict=True)
        for decision in _decisions(group, outlooks, rules, fixed, draws, baseline, weights.times(factor))
    }
    decisions = [decided[location.location_id] for location in locations]

    ids = np.array([location.location_id for location in locations], dtype=object)
    figures = np.array([_figures(d) for d in decisions], dtype=np.float64).reshape(-1, len(FIGURES))
    reasons = np.array([d.reason for d in decisions], dtype=object)
    lines = {"location_id": ids, **dict(zip(FIGURES, figures.T, strict=True)), "reason": reasons}

    units = [d.planned.units for d in decisions]
    stocks = [each.stock - sales.cumsum() + sales for each, sales in zip(locations, units, strict=True)]
    paths: Columns = {
        "location_id": ids.repeat([len(sales) for sales in units]),
        "period": np.array([t for sales in units for t in range(len(sales))], dtype=np.int64),
        "expected_price": _joined([d.planned.prices for d in decisions]),
        "expected_units": _joined(units),
        "expected_stock": _joined(stocks).clip(0),
    }
    return PlanColumns(lines, paths, _gains(decisions) if draws else None)
