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
OPTIONAL = {"reach": 1.0, "min_price": 0.0, "max_price": np.inf, "tax_rate": 0.0, "fixed_price": np.nan}


def check_prices(cells: pd.DataFrame, lines: pd.DataFrame, rules: Rules) -> list[BrokenRule]:
    """Every rule that `lines` breaks. The frames are those that `price_product` takes and returns.

    Offsetting cuts show only in the demand, so `check_category` looks for them.
    """
    rows = read_rows(cells, lines, rules)
    return [rows] if isinstance(rows, BrokenRule) else check_rows(rows, rules)


def read_rows(cells: pd.DataFrame, lines: pd.DataFrame, rules: Rules) -> Columns | BrokenRule:
    """One product's cells and lines side by side, or the reason why they cannot be checked."""
    wanted, given = (list(zip(frame["zone_id"], frame["channel"], strict=True)) for frame in (cells, lines))
    if sorted(wanted) != sorted(given):
        return BrokenRule("coverage", "the prices are not one for each offered zone and channel")
    position = {cell: row for row, cell in enumerate(given)}
    rows = {name: cells[name].to_numpy() for name in ("zone_id", "channel")}
    for name in ("current_price", "lowest_seen", "highest_seen", "competitor_price", "unit_cost"):
        rows[name] = cells[name].to_numpy(dtype=float, na_value=np.nan)
    for name, default in OPTIONAL.items():
        values = cells[name].to_numpy(dtype=float, na_value=np.nan) if name in cells else np.nan
        rows[name] = np.where(np.isnan(values), np.full(len(cells), default), values)
    for name in ("price", "expected_units", "current_units"):
        rows[name] = lines[name].to_numpy(dtype=float, na_value=np.nan)[[position[cell] for cell in wanted]]
        if not (np.isfinite(rows[name]) & (rows[name] >= (0.01 if name == "price" else 0))).all():
            return BrokenRule("numbers", f"{name} is missing or too low somewhere")
    rows["current_price"] = rows["current_price"].round(2)
    tested = cells["tested_price"].to_numpy(float, na_value=np.nan) if "tested_price" in cells else np.nan
    rows["ticket"] = np.where(np.isnan(tested), rows["current_price"], tested)
    rows["decided"] = np.isnan(rows["fixed_price"])
    rows["changed"] = rows["decided"] & (np.abs(rows["price"] - rows["current_price"]) > MONEY)
    rows["held"] = cells["hold"].notna().to_numpy() | np.isin(rows["channel"], rules.fixed_channels)
    rows["held"] |= ~rows["decided"]
    for channel in set(rows["channel"][rows["held"]]) - set(rules.zoned_channels):
        rows["held"] |= rows["channel"] == channel
    rows["required"] = _required(rows, rules)
    rows["in_volume"] = rows["decided"] & (rows["required"] < rows["current_price"] + MONEY)
    rows["mean_base"] = np.maximum(rows["required"], rows["current_price"])
    return rows


def check_rows(rows: Columns, rules: Rules) -> list[BrokenRule]:
    """Every rule of one product that the result of `read_rows` breaks."""
    broken = [
        BrokenRule(rule, f"{rows['price'][row]:.2f} in zone {rows['zone_id'][row]}, {rows['channel'][row]}")
        for rule, wrong in (*_each_price(rows, rules), *between_channels(rows, rules))
        for row in np.flatnonzero(wrong)
    ]
    missed = [each for each, _ in totals(rows, rules)]
    if missed and not rows["changed"].any():  # what its neighbours take from it is not its own doing
        today = {each.rule for each, _ in totals({**rows, "expected_units": rows["current_units"]}, rules)}
        missed = [each for each in missed if each.rule in today]
    elif (rules.min_volume or 0) <= 1 and (np.abs(rows["price"] - rows["required"]) < MONEY)[
        rows["decided"]
    ].all():
        missed = [each for each in missed if each.rule != "min_volume"]
    broken += missed
    if rules.max_changes is not None and (changes := count_changes(rows, rules)) > rules.max_changes:
        broken.append(BrokenRule("max_changes", f"{changes} changes, above {rules.max_changes}"))
    return broken


def count_changes(rows: Columns, rules: Rules) -> int:
    """A channel with one price for all zones counts once."""
    channels = rows["channel"][rows["decided"] & (np.abs(rows["price"] - rows["ticket"]) > MONEY)].tolist()
    zoned = [channel for channel in channels if channel in rules.zoned_channels]
    return len(zoned) + len(set(channels) - set(zoned))


def mean_price(rows: Columns, column: str) -> float:
    """The mean over channels of each channel's mean, among the prices that are being decided."""
    prices, channels = rows[column][rows["decided"]], rows["channel"][rows["decided"]]
    return float(np.mean([prices[channels == channel].mean() for channel in sorted(set(channels))]))


def floors_and_ceilings(rows: Columns, rules: Rules) -> Iterator[tuple[str, FloatArray, FloatArray]]:
    """Each rule's lowest and highest price for every row."""
    today, cost, rival = rows["current_price"], rows["unit_cost"], rows["competitor_price"]
    bottom, top = np.zeros(len(today)), np.full(len(today), np.inf)
    if rules.min_margin is not None:
        yield "min_margin", np.nan_to_num(cost) / (1 - rules.min_margin), top
    for bound in rules.competitor_bounds:
        known = _meant(rows, bound) & np.isfinite(rival) & (rival >= 0.005)
        low = bottom if bound.at_least is None else np.where(known, bound.at_least * rival, 0)
        high = top if bound.at_most is None else np.where(known, bound.at_most * rival, np.inf)
        yield "competitor_bounds", low, high
    if rules.price_limits:
        yield "min_price", rows["min_price"], top
        yield "max_price", bottom, rows["max_price"]
    yield "min_share_of_today", (rules.min_share_of_today or 0) * today, top
    yield "max_share_of_today", bottom, (rules.max_share_of_today or np.inf) * today
    if not rules.cut_below_cost:
        yield "cut_below_cost", np.minimum(np.nan_to_num(cost), today), top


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


def _first_allowed(start: float, stop: float, endings: tuple[float, ...]) -> float:
    """The first price with an ending on the way from one limit to the other, or else the first whole cent."""
    way = 1 if stop >= start else -1
    edge = way * np.ceil(way * start * 100 - 1e-6) / 100
    period = 10 ** len(f"{max(endings, default=0):.2f}".lstrip("0")[:-3])
    near = [round((edge // period + turn) * period + each, 2) for turn in (-1, 0, 1) for each in endings]
    inside = [each for each in near if min(edge, stop) - 1e-8 <= each <= max(edge, stop) + 1e-8 and each > 0]
    return min(inside, key=lambda each: abs(each - edge), default=edge)


def _forced(rows: Columns, rules: Rules, stepped: BoolArray) -> BoolArray:
    """Flag each price that has gone just far enough to meet a floor or ceiling that today's price breaks."""
    today = rows["current_price"]
    floor, ceiling = np.zeros(len(today)), np.full(len(today), np.inf)
    under, over, forced = np.zeros((3, len(today)), dtype=bool)
    for rule, low, high in floors_and_ceilings(rows, rules):
        floor, ceiling = np.maximum(floor, low), np.minimum(ceiling, high)
        wins = stepped | (rule not in ("min_margin", "competitor_bounds"))
        under |= wins & (today < low - 1e-8)
        over |= wins & (today > high + 1e-8)
    for row in np.flatnonzero(under | over):
        zoned = rows["channel"][row] in rules.zoned_channels
        its = np.array([row]) if zoned else np.flatnonzero(rows["channel"] == rows["channel"][row])
        limits = floor[its].max(), ceiling[its].min()
        start, stop = limits if under[row] else limits[::-1]
        forced[its] |= np.abs(rows["price"][its] - _first_allowed(start, stop, rules.endings)) < MONEY
    return forced


def _required(rows: Columns, rules: Rules) -> FloatArray:
    """Today's prices, moved just far enough where they break the product's limits or the shares of today's."""
    today = rows["current_price"]
    names, lows, highs = zip(*floors_and_ceilings(rows, rules), strict=True)
    low, high, prices = np.array(lows), np.array(highs), today.copy()
    counts = ~np.isin(names, ("min_margin", "competitor_bounds"))
    under, over = today < low - 1e-8, today > high + 1e-8
    for row in np.flatnonzero((under | over)[counts].any(axis=0) & ~rows["held"]):
        zoned = rows["channel"][row] in rules.zoned_channels
        its = np.array([row]) if zoned else np.flatnonzero(rows["channel"] == rows["channel"][row])
        limits = low[:, its].max(), high[:, its].min()
        start, stop = limits if under[:, its].any() else limits[::-1]
        prices[its] = _first_allowed(start, stop, rules.endings)
    return prices


def _each_price(rows: Columns, rules: Rules) -> Iterator[tuple[str, BoolArray]]:
    price, today, free = rows["price"], rows["current_price"], ~rows["held"]
    change = np.abs(price - today)
    new, optional = rows["changed"].copy(), np.ones(len(price), dtype=bool)
    yield "fixed_price", np.abs(price - rows["fixed_price"]) > MONEY
    yield "hold", new & ~free
    yield "whole_cents", rows["decided"] & (np.abs(price - price.round(2)) > MONEY)
    low, high = rows["lowest_seen"].copy(), rows["highest_seen"].copy()
    for channel in sorted(set(rows["channel"][free]) - set(rules.zoned_channels)):
        its = rows["channel"] == channel
        yield "one_price", its & (price != price[its][0])
        low[its], high[its] = low[its].min(), high[its].max()
        new[its] = ~np.isin(price[its].round(2), today[its])
        optional[its] = np.ptp(today[its]) == 0
    stepped = (rows["reach"] < 1) | (rules.max_step is not None)
    new &= ~_forced(rows, rules, stepped)
    yield "endings", new & ~_ends_well(price, rules.endings)
    beyond = rules.beyond_range_seen
    yield "range_seen", new & ((price < low * (1 - beyond) - MONEY) | (price > high * (1 + beyond) + MONEY))
    ticket, jump = rows["ticket"], np.abs(price - rows["ticket"])
    slight = (jump > MONEY) & (jump < rules.min_change * ticket - MONEY) & (ticket != today)
    yield "min_change", new & ((optional & (change < rules.min_change * today - MONEY)) | slight)
    step = rows["reach"] * (1 if rules.max_step is None else rules.max_step)
    far = rules.max_step is not None and jump > rules.max_step * ticket + MONEY
    yield "max_step", new & ((stepped & (change > step * today + MONEY)) | far)
    for rule, floor, ceiling in floors_and_ceilings(rows, rules):
        yield rule, free & ((price < floor - MONEY) | (price > ceiling + MONEY))


def between_channels(rows: Columns, rules: Rules) -> Iterator[tuple[str, BoolArray]]:
    """Each gap and match, with the rows that break it."""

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


def totals(rows: Columns, rules: Rules) -> Iterator[tuple[BrokenRule, BoolArray]]:
    """Each broken rule on a sum, with the rows in that sum."""
    decided, units, before = rows["decided"], rows["expected_units"], rows["current_units"]
    if not decided.any():
        return
    floors = [("min_volume", rows["in_volume"], (rules.min_volume or 0) * before[rows["in_volume"]].sum())]
    for number, goal in enumerate(rules.volume_goals):
        if (meant := _meant(rows, goal) & decided).any():
            least = max(goal.units, goal.share_of_today * before[meant].sum())
            floors.append((f"volume_goals[{number}]", meant, least))
    for name, meant, least in floors:
        if (sold := units[meant].sum()) < least - UNITS * max(least, 1):
            yield BrokenRule(name, f"{sold:,.2f} units, below {least:,.2f}"), meant
    if rules.max_mean_price is not None:
        mean, most = mean_price(rows, "price"), rules.max_mean_price * mean_price(rows, "mean_base")
        if mean > most + MONEY:
            yield BrokenRule("max_mean_price", f"{mean:.4f}, above {most:.4f}"), decided
    for rule in rules.linear_rules:
        scopes = np.array([_meant(rows, term) for term in rule.terms])
        terms = scopes * [t.weight * (units if t.of == "units" else rows["price"]) for t in rule.terms]
        applies = scopes.any(axis=1).all() and (scopes & decided).any()
        if applies and _outside(terms.sum(), rule, UNITS * max(np.abs(terms).sum(), 1)):
            yield BrokenRule(rule.name, f"its terms add up to {terms.sum():,.4f}"), scopes.max(axis=0)
