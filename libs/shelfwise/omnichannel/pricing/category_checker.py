"""Verifies a category's prices before they are published. It shares no logic with the optimiser."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.omnichannel.category import CategoryDemand
from shelfwise.omnichannel.pricing.checker import (
    MONEY,
    UNITS,
    Columns,
    check_rows,
    count_changes,
    mean_price,
    read_rows,
)
from shelfwise.omnichannel.pricing.cut_checker import check_cuts
from shelfwise.omnichannel.pricing.link_checker import check_links, one_price_sets
from shelfwise.omnichannel.pricing.rules import Rules


def check_category(
    cells: pd.DataFrame,
    lines: pd.DataFrame,
    rules: Rules | Mapping[str, Rules],
    *,
    demand: CategoryDemand | None = None,
    max_changes: int | None = None,
) -> list[BrokenRule]:
    """Every rule that `lines` breaks. The arguments are those that `price_category` takes and returns.

    A product with no lines stays at today's prices, and binds its neighbours. Offsetting cuts are looked for
    only if `demand` is given.
    """
    cells = cells.reset_index(drop=True)
    cell_rows, line_rows = (each.groupby("product_id", observed=True).indices for each in (cells, lines))
    if unknown := set(line_rows) - set(cell_rows):
        return [BrokenRule("coverage", f"{min(unknown)} has prices but no cells")]
    given = {name: rules if isinstance(rules, Rules) else rules[name] for name in cell_rows}
    own = {name: _own_rules(its) for name, its in given.items()}
    shelf = _shelf(cells)
    unchanged = shelf.assign(expected_units=0.0, current_units=0.0)
    products, broken = {}, []
    for name, at in cell_rows.items():
        its_lines = lines.iloc[line_rows[name]] if name in line_rows else unchanged.iloc[at]
        rows = read_rows(cells.iloc[at], its_lines, own[name])
        if isinstance(rows, BrokenRule):
            return [BrokenRule(rows.rule, f"{name}: {rows.detail}")]
        products[name] = rows
        if name in line_rows:
            broken += [
                BrokenRule(each.rule, f"{name}: {each.detail}") for each in check_rows(rows, own[name])
            ]
    if not products:
        return []
    order = np.concatenate(list(cell_rows.values())).argsort()
    shelf["price"] = np.concatenate([rows["price"] for rows in products.values()])[order]
    needed = np.zeros(len(shelf), dtype=bool)
    for rule, wrong, needs in check_links(shelf, list(given.values())) if len(products) > 1 else ():
        needed |= needs.to_numpy()
        broken += [
            BrokenRule(rule, f"{row.product_id}: {row.price:.2f} in zone {row.zone_id}, {row.channel}")
            for row in shelf[wrong].itertuples()
        ]
    priced = {name: products[name] for name in line_rows}
    pooled = [its for its in given.values() if its.totals_by == "category"]
    volume = max((its.min_volume or 0 for its in pooled), default=0)
    mean = min((its.max_mean_price or np.inf for its in pooled), default=np.inf)
    broken += _totals(
        [rows for name, rows in priced.items() if given[name].totals_by == "category"], volume, mean
    )
    limits = [its.max_changes for its in given.values()] if max_changes is None else [max_changes]
    most = min((limit for limit in limits if limit is not None), default=np.inf)
    if (changes := sum(count_changes(rows, own[name]) for name, rows in priced.items())) > most:
        broken.append(BrokenRule("max_changes", f"{changes} changes, above {most}"))
    if demand is not None:
        kept = shelf["kept"].to_numpy()
        for name, at in cell_rows.items():
            goal = given[name].totals_by == "category" and (volume > 1 or mean < 1)
            products[name] |= {"kept": kept[at], "needed": needed[at] | goal}
        sets = shelf.assign(set=one_price_sets(shelf, list(given.values()))).drop_duplicates("product_id")
        families = sets.groupby("set")["product_id"].agg(sorted).tolist()
        broken += check_cuts(products, own, sorted(families), demand)
    return broken


def _own_rules(rules: Rules) -> Rules:
    shared = ["max_changes", *(("min_volume", "max_mean_price") if rules.totals_by == "category" else ())]
    return rules.model_copy(update=dict.fromkeys(shared))


def _shelf(cells: pd.DataFrame) -> pd.DataFrame:
    """Each cell's traits, and its price if nothing changes."""
    shelf = cells.reindex(
        columns=["product_id", "zone_id", "channel", "family", "brand", "pack_size", "tier"]
    )
    shelf = shelf.astype(object)
    for name in ("family", "brand", "pack_size", "tier"):
        known = shelf[name].mask(shelf[name].isin([""]))
        if name in ("family", "brand"):
            known = pd.Series(pd.factorize(known)[0]).replace(-1, np.nan)
        shelf[name] = pd.to_numeric(known).astype(float).groupby(shelf["product_id"]).transform("first")
    kept = cells["current_price"].astype(float).round(2)
    if "fixed_price" in cells:
        kept = pd.Series(cells["fixed_price"].to_numpy(dtype=float, na_value=np.nan)).fillna(kept)
    return shelf.assign(kept=kept, price=kept)


def _totals(products: list[Columns], min_volume: float, max_mean_price: float) -> Iterator[BrokenRule]:
    products = [rows for rows in products if rows["decided"].any()]
    if not products:
        return
    sold, before = (
        sum(rows[column][rows["in_volume"]].sum() for rows in products)
        for column in ("expected_units", "current_units")
    )
    if not any(rows["changed"].any() for rows in products):
        sold = max(sold, before)
    if sold < (least := min_volume * before) - UNITS * max(least, 1):
        yield BrokenRule("min_volume", f"the category sells {sold:,.2f} units, below {least:,.2f}")
    mean, today = (
        np.mean([mean_price(rows, column) for rows in products]) for column in ("price", "mean_base")
    )
    if mean > max_mean_price * today + MONEY:
        yield BrokenRule(
            "max_mean_price", f"the category's is {mean:.4f}, above {max_mean_price * today:.4f}"
        )
