"""First prices for all the styles of one event and subclass, each with its expected sales and its reason."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray, optional_column
from shelfwise.errors import InputError, ShelfwiseError
from shelfwise.ladders import from_cents
from shelfwise.launch.group import GroupDemand
from shelfwise.launch.pricing.ladder import Ladders, build_ladders
from shelfwise.launch.pricing.rules import Rules
from shelfwise.launch.pricing.search import CHUNK_CELLS, Optimum, best_rungs

_DIRECT_CURVE_POINTS = 100  # each costs a forecast of the whole group


@dataclass(frozen=True)
class GroupPrices:
    """The recommended prices of one event and subclass, as `price_group` returns them.

    The expected figures in both frames come from `demand.sales`.

    Attributes:
        lines: One row for each style, in the order given, with style_id, current_price, price,
            expected_units, expected_revenue, current_units, current_revenue and reason. The current figures
            are those with the whole group at today's prices.
        curves: One row for each allowed price of each style, with style_id, price, expected_units and
            expected_revenue. The other styles are at their recommended prices.
    """

    lines: pd.DataFrame
    curves: pd.DataFrame
    value: float  # the optimum under `sales_table`; it is biased upwards, so publish `gain` instead
    bound: float  # no prices on the ladders earn more on those forecasts
    gain: float  # revenue or margin over today's prices, by `demand.sales`

    @property
    def gap(self) -> float:
        return max(self.bound - self.value, 0.0) / max(abs(self.bound), 1.0)


def price_group(
    styles: pd.DataFrame,
    demand: GroupDemand,
    rules: Rules,
    seen: tuple[FloatArray, FloatArray] | None = None,
) -> GroupPrices:
    """Choose the prices of competing styles together, to maximise their total revenue or margin.

    The search is exact. Today's prices stay unless `demand.sales` confirms that the group gains.

    Args:
        styles: One row for each style of one event and subclass, in the order that `demand` knows them, with
            style_id, msrp and price (the current one). competitor_price and unit_cost are optional, and NaN
            where unknown.
        demand: The group's sales forecast, from `LaunchModel.group_demand`.
        rules: The objective, and the limits on each change.
        seen: The lowest and the highest price that each style may move to, each (style,), from
            `LaunchModel.seen`. By default only the rules limit a price.

    Returns:
        A `GroupPrices`. Its `lines` has style_id, current_price, price, expected_units, expected_revenue,
        current_units, current_revenue and reason. It also holds each style's `curves`, and the `gain`.

    Raises:
        InputError: There is no style, a style is repeated, a price is not above zero, the margin objective
            lacks a unit_cost, or the rules allow too many prices to search.
        ShelfwiseError: The forecast is negative, missing or of the wrong shape.

    >>> from shelfwise.launch import Rules, simulate_market
    >>> market = simulate_market(seed=0)
    >>> offers = market.tables["offers"].merge(market.tables["styles"])
    >>> styles = offers.query("event_id == 'apparel-090' and subclass == 'dresses'")
    >>> plan = price_group(styles, market.group_demand(styles), Rules())  # on the true demand
    >>> plan.lines[["current_price", "price"]].head(3)
       current_price  price
    0           44.9   49.9
    1           74.9   74.9
    2           79.9   84.9
    """
    if styles.empty or styles["style_id"].duplicated().any():
        raise InputError("A group needs at least one style, and each style once. Check the event's offers.")
    ladders, costs = build_ladders(styles, rules, seen), objective_costs(styles, rules)
    optimum = best_rungs(ladders, demand, costs)

    index = np.arange(len(styles))
    current = optional_column(styles, "price")
    options = ladders.prices
    options[index, ladders.today] = current  # a held price keeps any fraction of a cent
    rungs, prices = optimum.rungs, options[index, optimum.rungs]
    current_units, units = _sales(demand, current), _sales(demand, prices)
    earned_today = (current - costs) * current_units
    gains = (prices - costs) * units - earned_today
    unconfirmed = np.zeros(len(styles), dtype=bool)
    if gains.sum() <= 1e-12 * np.abs(earned_today).sum():
        unconfirmed = rungs != ladders.today
        rungs, prices, units, gains = ladders.today, current, current_units, np.zeros(len(styles))

    names = styles["style_id"].to_numpy()
    lines = {
        "style_id": names,
        "current_price": current,
        "price": prices,
        "expected_units": units,
        "expected_revenue": prices * units,
        "current_units": current_units,
        "current_revenue": current * current_units,
        "reason": [
            _reason(ladders, i, int(rungs[i]), gains[i], unconfirmed[i], rules) for i in range(len(names))
        ],
    }
    curve_units = _curve_units(ladders, demand, optimum, rungs, prices, units)[ladders.allowed]
    curves = {
        "style_id": np.repeat(names, ladders.allowed.sum(axis=1)),
        "price": options[ladders.allowed],
        "expected_units": curve_units,
        "expected_revenue": options[ladders.allowed] * curve_units,
    }
    return GroupPrices(
        pd.DataFrame(lines), pd.DataFrame(curves), optimum.value, optimum.bound, float(gains.sum())
    )


def objective_costs(styles: pd.DataFrame, rules: Rules) -> FloatArray:
    """(style,) what the objective takes from each price."""
    if rules.objective == "revenue":
        return np.zeros(len(styles))
    costs = optional_column(styles, "unit_cost")
    lacking = styles["style_id"].to_numpy()[~np.isfinite(costs)]
    if len(lacking):
        raise InputError(
            f"Style {lacking[0]} has no unit_cost ({len(lacking)} of the group's {len(styles)} lack one), so "
            "margin cannot be maximised. Add the costs to the offers, or set `objective` to revenue."
        )
    return costs


def _sales(demand: GroupDemand, prices: FloatArray) -> FloatArray:
    units = np.asarray(demand.sales(prices), dtype=np.float64)
    if units.shape != prices.shape or not (np.isfinite(units) & (units >= 0)).all():
        raise ShelfwiseError(
            "The sales forecast is missing or negative for some styles. Fit the model again."
        )
    return units


def _curve_units(
    ladders: Ladders,
    demand: GroupDemand,
    optimum: Optimum,
    rungs: IntArray,
    prices: FloatArray,
    units: FloatArray,
) -> FloatArray:
    """Forecast each style's sales (style, rung) at every rung, with the other styles at the recommended `rungs`.

    `units` are the sales at the recommended rungs. A large group takes the shape of its curves from
    `sales_table`, scaled to pass through those units.
    """
    index, options = np.arange(len(rungs)), ladders.prices
    curves = np.zeros(options.shape)
    if ladders.allowed.sum() - len(rungs) <= _DIRECT_CURVE_POINTS:
        for style, rung in np.argwhere(ladders.allowed & (np.arange(options.shape[1]) != rungs[:, None])):
            moved = np.where(index == style, options[style, rung], prices)
            curves[style, rung] = _sales(demand, moved)[style]
    else:
        chosen = ladders.cents[index, rungs]
        totals = chosen.sum() + ladders.cents - chosen[:, None]
        sums, size = np.unique(totals), max(1, CHUNK_CELLS // options.size)
        for start in range(0, len(sums), size):
            chunk = sums[start : start + size]
            here = np.nonzero(ladders.allowed & (totals >= chunk[0]) & (totals <= chunk[-1]))
            if np.isin(chunk, optimum.last_sums).all():
                chunk, table = optimum.last_sums, optimum.last_table
            else:
                table = demand.sales_table(options, from_cents(chunk))
            curves[here] = table[*here, np.searchsorted(chunk, totals[here])]
        anchor = curves[index, rungs]
        scale = np.divide(units, anchor, out=np.ones(len(units)), where=anchor > 0)
        # Both forecasts are within stock, so scaling must not go above the larger.
        curves = np.minimum(curves * scale[:, None], np.maximum(curves.max(axis=1), units)[:, None])
    curves[index, rungs] = units
    return curves


def _reason(ladders: Ladders, style: int, rung: int, gain: float, unconfirmed: bool, rules: Rules) -> str:
    today, top = int(ladders.today[style]), sum(ladders.allowed[style].tolist()) - 1
    if ladders.holds[style]:
        return f"Held: {ladders.holds[style]}."
    if top == 0:
        cuts = f", and {ladders.floors[style]} none to cut it" if rules.max_decrease_share else ""
        return f"Held: {ladders.ceilings[style]} leaves no room to raise the price{cuts}."
    if unconfirmed:
        return "Held: a change looked better, but the group's gain did not survive a second forecast."
    if rung == today:
        return f"Held: no allowed change adds to the group's {rules.objective}."
    change = int(ladders.cents[style, rung] - ladders.cents[style, today]) / 100
    move = f"{'Raised' if change > 0 else 'Cut'} by {abs(change):.2f}"
    purpose = f"for more {rules.objective}" if gain > 0 else f"for the whole group's {rules.objective}"
    if rung in (0, top):
        limit = ladders.ceilings[style] if change > 0 else ladders.floors[style]
        return f"{move} {purpose}; a further step is barred by {limit}."
    return f"{move} {purpose}; a further step would not pay."
