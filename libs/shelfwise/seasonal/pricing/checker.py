"""Verifies in-season prices against the rules, sharing no logic with the optimiser."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.seasonal.pricing.rules import Rules

Row = dict[str, Any]
type Table = pd.DataFrame | Mapping[str, Any]  # a frame, or its columns as arrays
SLACK = 1e-6
_READ = (
    "location_id", "list_price", "on_hand", "min_price", "current_price", "changes", "periods_since_change", "sold",
    "unit_cost", "locked_price", "price", "expected_units", "reason",
)  # fmt: skip


def _rows(table: Table) -> list[Row]:
    columns = {name: table[name].tolist() for name in _READ if name in table}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _ends_well(cents: int, rules: Rules) -> bool:
    endings = [round(100 * ending) for ending in rules.endings]
    return not endings or cents % 10 ** max(2, len(str(max(endings)))) in endings


def _on_ladder(price: float, list_price: float, floor: float, rules: Rules) -> bool:
    if rules.ladder_prices:
        return any(abs(price - rung) < SLACK for rung in rules.ladder_prices)
    top = rules.highest_share * list_price
    marks = [share * list_price for share in rules.ladder_shares or [n / 20 for n in range(1, 21)]]
    cents = round(100 * price)
    for mark in marks if rules.ladder_shares else [*marks, floor, top]:
        # A mark may have been rounded to the cent, and then to the first ending on either side.
        if abs(mark - price) < 0.01 - 1e-9:  # a whole cent away is another price
            return True
        if mark > price:
            passed = range(cents + 1, math.floor(100 * mark + SLACK) + 1)
        else:
            passed = range(math.ceil(100 * floor - SLACK), cents)
        if rules.endings and not any(_ends_well(other, rules) for other in passed):
            return True
    return False


def _breaches(row: Row, list_price: float, floor: float, rules: Rules) -> Iterator[tuple[str, str]]:
    price, before = row["price"], row["current_price"]
    spent = rules.max_changes is not None and row["changes"] >= rules.max_changes
    gap = rules.min_periods_between_changes
    too_soon = gap > 1 and row["changes"] > 0 and row["periods_since_change"] < gap
    changed = abs(price - before) > SLACK
    if changed or not (spent or too_soon):
        # A price that stays is checked after rounding to the cent, as it would be charged.
        charged = round(100 * price) / 100
        if charged > rules.highest_share * list_price + SLACK:
            yield "highest_share", f"is above {rules.highest_share * list_price:.2f}"
        if charged < floor - SLACK and (changed or not rules.never_rising):
            at_a_loss = rules.never_below_cost and charged < row["unit_cost"]
            other = "never_below_cost" if at_a_loss else "lowest_share"
            yield "min_price" if charged < row["min_price"] else other, f"is below {floor:.2f}"
    if not changed:
        return
    if rules.never_rising and price > before:
        yield "never_rising", f"is above today's {before:.2f}"
    if rules.max_step is not None and abs(price - round(before, 2)) > rules.max_step * before + SLACK:
        yield "max_step", f"is more than {rules.max_step:.0%} from today's {before:.2f}"
    if spent:
        yield "max_changes", f"is a change after {row['changes']} already made"
    if too_soon:
        yield "min_periods_between_changes", f"comes {row['periods_since_change']} periods after a change"
    if abs(price - round(price, 2)) > SLACK or not _ends_well(round(100 * price), rules):
        yield "endings", "has no allowed ending"
    if not _on_ladder(price, list_price, floor, rules):
        yield "ladder", "is not on the ladder"


def _check_group(group: list[Row], rules: Rules) -> Iterator[BrokenRule]:
    selling = []
    for row in group:
        if row["on_hand"] >= 1 and "season is over" not in row.get("reason", ""):
            selling.append(row)
        elif abs(row["price"] - row["current_price"]) > SLACK:
            yield BrokenRule(
                "no_stock", f"location {row['location_id']} has nothing to sell, but a new price"
            )
    if not selling:
        return
    list_price = min(row["list_price"] for row in selling)
    floors = [rules.lowest_share * row["list_price"] for row in selling]
    floor = max(floors + [row["min_price"] for row in selling if row["min_price"] > 0])
    floor = max([floor, *(row["unit_cost"] for row in selling if rules.never_below_cost)])
    locks = [row["locked_price"] for row in selling if (row.get("locked_price") or 0) > 0]
    for row in selling:
        if locks:
            if abs(row["price"] - locks[0]) > 0.005:
                yield BrokenRule("locked_price", f"location {row['location_id']} is locked at {locks[0]:.2f}")
            continue
        for rule, detail in _breaches(row, list_price, floor, rules):
            yield BrokenRule(rule, f"{row['price']:.2f} in location {row['location_id']} {detail}")
    if len(prices := {round(100 * row["price"]) for row in selling}) > 1:
        yield BrokenRule("one_price", f"prices run from {min(prices) / 100:.2f} to {max(prices) / 100:.2f}")
    if rules.sell_through_target is not None:
        sold = sum(max(row["sold"], 0) for row in group)
        bought = sold + sum(max(int(row["on_hand"]), 0) for row in group)
        share = (sold + sum(row["expected_units"] for row in group)) / bought
        admitted = all("out of reach" in row.get("reason", "") for row in selling)
        if not (share >= rules.sell_through_target - 1e-3 or admitted):
            detail = f"location {selling[0]['location_id']} expects {share:.1%}, and does not say so"
            yield BrokenRule("sell_through_target", detail)


def check_prices(items: pd.DataFrame, lines: Table, rules: Rules) -> list[BrokenRule]:
    """Every rule that one item's prices break. The frames are those that price_item takes and gives."""
    given, priced = _rows(items), _rows(lines)
    wanted, found = (Counter(row["location_id"] for row in rows) for rows in (given, priced))
    broken = [
        BrokenRule("coverage", f"location {place} has {found[place]} prices for {wanted[place]} rows")
        for place in wanted | found
        if (wanted[place], found[place]) != (1, 1)
    ]
    broken += [
        BrokenRule("price", f"location {row['location_id']} has the price {row['price']}")
        for row in priced
        if not 0 < row["price"] < math.inf
    ]
    if broken:
        return broken
    by_place = {row["location_id"]: row for row in priced}
    rows = [by_place[row["location_id"]] | row for row in given]
    groups = [rows] if rules.one_price else [[row] for row in rows]
    return [breach for group in groups for breach in _check_group(group, rules)]
