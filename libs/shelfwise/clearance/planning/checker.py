"""Verifies a finished plan against every rule, sharing no logic with the optimiser."""

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.broken_rule import BrokenRule
from shelfwise.clearance.planning.rules import Rules

SAME = 6e-5  # prices this close are equal


def _in_week(rule: float | tuple[float, ...], week: int) -> float:
    return rule[:week][-1] if isinstance(rule, tuple) else rule


def check_plan(
    articles: pd.DataFrame, lines: pd.DataFrame, ladder: FloatArray, first_week: int, rules: Rules
) -> list[BrokenRule]:
    """The rules broken by `lines` (article_id, week, price, stock, expected_units); empty if none."""
    names, ladder = articles["article_id"].to_numpy(), np.asarray(ladder, float)
    weeks = range(first_week, first_week + lines["week"].nunique())
    cells = pd.MultiIndex.from_product([names, weeks])
    table = lines.set_index(["article_id", "week"])[["price", "stock", "expected_units"]]
    if not len(cells) or len(table) != len(cells) or set(table.index) != set(cells):
        return [BrokenRule("complete", "the plan needs exactly one line for each article and week")]
    prices, stock, units = table.reindex(cells).to_numpy(float).T.reshape(3, len(names), len(weeks))
    if not np.isfinite([prices, stock, units]).all():
        return [BrokenRule("complete", "a price, stock or forecast is missing")]
    today, regular = articles[["current_price", "regular_price"]].to_numpy(float).T
    lock = np.array([rules.locked_prices.get(name, np.nan) for name in names])
    once = np.array(
        [[rules.locked_weeks.get(name, {}).get(week, np.nan) for week in weeks] for name in names]
    )
    together = np.abs(today[:, None] - today) < SAME
    with_lock = together @ ~(np.isnan(lock) & np.isnan(once).all(axis=1))
    floors = articles.reindex(columns=["min_price", *["unit_cost"] * rules.never_below_cost]).astype(float)
    floor = floors.max(axis=1).fillna(0).to_numpy()
    # The lowest price that an article's floor leaves it, and so leaves all those that are no cheaper.
    foot = np.minimum(today, np.where(ladder >= floor[:, None] - SAME, ladder, np.inf).min(axis=1))
    foot = np.where(today[:, None] > today - SAME, foot * (floor > 0), 0).max(axis=1)
    foot = np.where(ladder >= foot[:, None] - SAME, ladder, np.inf).min(axis=1)
    broken, before, locked_so_far = [], today, np.zeros((len(names), 0))
    for column, week in enumerate(weeks):
        price = prices[:, column]
        was, now = before[:, None] - before, price[:, None] - price
        listed = (np.abs(price[:, None] - ladder) < SAME).any(axis=1)
        locked_so_far = np.column_stack([locked_so_far, lock, once[:, column]])
        given = np.abs(price - today) < SAME
        for other in np.flatnonzero(~np.isnan(locked_so_far).all(axis=1)):
            given |= together[other] & (np.abs(price[:, None] - locked_so_far[other]) < SAME).any(axis=1)
        faults = {
            "ladder": ~(listed | given),
            "floor": (price < floor - SAME) & ~given,
            "locked_weeks": np.abs(price - once[:, column]) > SAME,
            "never_rise": price > before + SAME,
            "order": ((was > SAME) & (now < -SAME)).any(axis=1),
            "stay_merged": ((np.abs(was) < SAME) & (np.abs(now) > SAME)).any(axis=1),
            "locked_prices": np.abs(price - lock) > SAME,
        }
        if week == 1 and rules.min_first_markdown:
            highest = np.maximum(regular * (1 - rules.min_first_markdown), foot)
            faults["min_first_markdown"] = (price > highest + SAME) & ~with_lock
        if week in rules.no_change_weeks:
            faults["no_change_weeks"] = np.abs(price - before) > SAME
        else:
            points = len(set(price.round(4)))
            if points > _in_week(rules.max_price_points, week):
                broken.append(BrokenRule("max_price_points", f"week {week} has {points} prices"))
            if points > 1 and len(weeks) - column > rules.min_stock_waived_weeks:
                behind = (np.abs(now) < SAME) @ stock[:, column]
                faults["min_stock_per_price"] = behind < _in_week(rules.min_stock_per_price, week) - 1e-4
        for rule, at_fault in faults.items():
            if at_fault.any():
                first = at_fault.argmax()
                where = (
                    f"{at_fault.sum()} articles in week {week}, such as {names[first]} at {price[first]:g}"
                )
                broken.append(BrokenRule(rule, where))
        before = price
    left, opening = (stock[:, -1] - units[:, -1]).sum(), stock[:, 0].sum()
    if rules.max_leftover_share is not None and left > rules.max_leftover_share * opening + 1e-4:
        broken.append(BrokenRule("max_leftover_share", f"{left:.1f} of {opening:.0f} units are left"))
    return broken
