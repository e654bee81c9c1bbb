"""Verifies prices against every rule before they are published. It shares no logic with the optimiser."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.broken_rule import BrokenRule
from shelfwise.omnichannel.pricing.rules import Limits, Rules, Scope

MONEY = 1e-6
UNITS = 1e-6  # relative; a solver's tolerance
Columns = dict[str, np.ndarray]


def check_prices(cells: pd.DataFrame, lines: pd.DataFrame, rules: Rules) -> list[BrokenRule]:
    """Every rule that `lines` breaks. The frames are those that `price_product` takes and returns."""
    wanted, given = (list(zip(frame["zone_id"], frame["channel"], strict=True)) for frame in (cells, lines))
    if sorted(wanted) != sorted(given):
        return [BrokenRule("coverage", "the prices are not one for each offered zone and channel")]
    position = {cell: row for row, cell in enumerate(given)}
    rows = {name: cells[name].to_numpy() for name in ("zone_id", "channel")}
    for name in ("current_price", "lowest_seen", "highest_seen", "competitor_price", "unit_cost"):
        rows[name] = cells[name].to_numpy(dtype=float, na_value=np.nan)
    for name in ("price", "expected_units", "current_units"):
        rows[name] = lines[name].to_numpy(dtype=float, na_value=np.nan)[[position[cell] for cell in wanted]]
        if not (np.isfinite(rows[name]) & (rows[name] >= (0.01 if name == "price" else 0))).all():
            return [BrokenRule("numbers", f"{name} is missing or too low somewhere")]
    rows["current_price"] = rows["current_price"].round(2)
    rows["held"] = cells["hold"].notna().to_numpy() | np.isin(rows["channel"], rules.fixed_channels)
    for channel in set(rows["channel"][rows["held"]]) - set(rules.zoned_channels):
        rows["held"] |= rows["channel"] == channel
    broken = [
        BrokenRule(rule, f"{rows['price'][row]:.2f} in zone {rows['zone_id'][row]}, {rows['channel'][row]}")
        for rule, wrong in (*_each_price(rows, rules), *_between_channels(rows, rules))
        for row in np.flatnonzero(wrong)
    ]
    return broken + list(_totals(rows, rules))


def _meant(rows: Columns, scope: Scope) -> BoolArray:
    meant = np.ones(len(rows["price"]), dtype=bool)
    for column, names in (("zone_id", scope.zones), ("channel", scope.channels)):
        if names:
            meant &= np.isin(rows[column], names)
    return meant


def _outside(values: FloatArray, limits: Limits, slack: float) -> BoolArray:
    low = -np.inf if limits.at_least is None else limits.at_least
    high = np.inf if limits.at_most is None else limits.at_most
    return (values < low - slack) | (values > high + slack)


def _ends_well(prices: FloatArray, endings: tuple[float, ...]) -> BoolArray:
    """Compares the prices' last digits as written, to as many places as the longest ending has."""
    if not endings:
        return np.ones(len(prices), dtype=bool)
    width = len(f"{max(endings):.2f}".lstrip("0"))
    allowed = [f"{ending:020.2f}"[-width:] for ending in endings]
    return np.isin([f"{price:020.2f}"[-width:] for price in prices], allowed)


def _each_price(rows: Columns, rules: Rules) -> Iterator[tuple[str, BoolArray]]:
    price, today, free = rows["price"], rows["current_price"], ~rows["held"]
    change = np.abs(price - today)
    new, optional = change > MONEY, np.ones(len(price), dtype=bool)
    yield "hold", new & ~free
    yield "whole_cents", np.abs(price - price.round(2)) > MONEY
    low, high = rows["lowest_seen"].copy(), rows["highest_seen"].copy()
    for channel in sorted(set(rows["channel"][free]) - set(rules.zoned_channels)):
        its = rows["channel"] == channel
        yield "one_price", its & (price != price[its][0])
        low[its], high[its] = low[its].min(), high[its].max()
        new[its] = ~np.isin(price[its].round(2), today[its])
        optional[its] = np.ptp(today[its]) == 0
    yield "endings", new & ~_ends_well(price, rules.endings)
    reach = rules.beyond_range_seen
    yield "range_seen", new & ((price < low * (1 - reach) - MONEY) | (price > high * (1 + reach) + MONEY))
    yield "min_change", new & optional & (change < rules.min_change * today - MONEY)
    if rules.min_margin is not None:
        yield "min_margin", free & (price - rows["unit_cost"] < rules.min_margin * price - MONEY)
    rival = rows["competitor_price"]
    ratio = price / np.where(np.isfinite(rival) & (rival >= 0.005), rival, np.nan)
    for bound in rules.competitor_bounds:
        yield "competitor_bounds", free & _meant(rows, bound) & _outside(ratio, bound, MONEY)


def _between_channels(rows: Columns, rules: Rules) -> Iterator[tuple[str, BoolArray]]:
    def beside(channel: str) -> FloatArray:
        """The channel's price in each row's zone; NaN if it has none, or if both prices are held."""
        there = {rows["zone_id"][row]: row for row in np.flatnonzero(rows["channel"] == channel)}
        other = np.array([there.get(zone, -1) for zone in rows["zone_id"]])
        return np.where((other < 0) | (rows["held"] & rows["held"][other]), np.nan, rows["price"][other])

    for number, gap in enumerate(rules.gaps):
        wrong = _outside(rows["price"] - gap.ratio * beside(gap.other), gap, MONEY)
        yield f"gaps[{number}]", wrong & (rows["channel"] == gap.channel)
    if rules.match_prices == "always":
        for channel in sorted(set(rows["channel"])):
            yield "match_prices", rows["price"] > beside(channel) + MONEY


def _totals(rows: Columns, rules: Rules) -> Iterator[BrokenRule]:
    units, before = rows["expected_units"], rows["current_units"]
    floors = [("min_volume", units.sum(), (rules.min_volume or 0) * before.sum())]
    for number, goal in enumerate(rules.volume_goals):
        if (meant := _meant(rows, goal)).any():
            least = max(goal.units, goal.share_of_today * before[meant].sum())
            floors.append((f"volume_goals[{number}]", units[meant].sum(), least))
    for name, sold, least in floors:
        if sold < least - UNITS * max(least, 1):
            yield BrokenRule(name, f"{sold:,.2f} units, below {least:,.2f}")
    if rules.max_mean_price is not None:
        mean, today = (
            np.mean(
                [rows[column][rows["channel"] == channel].mean() for channel in sorted(set(rows["channel"]))]
            )
            for column in ("price", "current_price")
        )
        if mean > rules.max_mean_price * today + MONEY:
            yield BrokenRule("max_mean_price", f"{mean:.4f}, above {rules.max_mean_price * today:.4f}")
    for rule in rules.linear_rules:
        parts = [
            t.weight * (units if t.of == "units" else rows["price"])[_meant(rows, t)] for t in rule.terms
        ]
        terms = np.concatenate(parts)
        if all(map(len, parts)) and _outside(terms.sum(), rule, UNITS * max(np.abs(terms).sum(), 1)):
            yield BrokenRule(rule.name, f"its terms add up to {terms.sum():,.4f}")
