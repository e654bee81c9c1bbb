"""Verifies an allocation against the rules as the merchant wrote them. Shares no logic with the optimiser."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import pandas as pd

from shelfwise.assortment.allocation.problem import Budget
from shelfwise.assortment.rules import Rules
from shelfwise.broken_rule import BrokenRule


def check_store(
    lines: pd.DataFrame, rules: Mapping[str, Rules], budgets: Iterable[Budget] = ()
) -> list[BrokenRule]:
    """The rules that one store's allocation breaks.

    `lines` has a row for every product, carried or not: product_id, category, brand, price, unit_cost
    (null where unknown) and units. `rules` is by category.
    """
    broken = []
    ranges: Counter[str] = Counter()
    spent: defaultdict[tuple[str | None, str | None], float] = defaultdict(float)
    for line in lines.itertuples():
        rule, has = rules[line.category], f"product {line.product_id} has {line.units} units"
        if pd.isna(line.units) or line.units < 0 or line.units % 1 != 0:
            broken.append(BrokenRule("whole_units", has))
        elif line.units == 0:
            if line.product_id in rule.must_carry:
                broken.append(BrokenRule("must_carry", has))
        else:
            if line.units < rule.min_display:
                broken.append(BrokenRule("min_display", f"{has}, under {rule.min_display}"))
            if line.product_id in rule.never_carry:
                broken.append(BrokenRule("never_carry", has))
            ranges[line.category] += 1
            outlay = line.units * (line.price if pd.isna(line.unit_cost) else line.unit_cost)
            for brand in (None,) if pd.isna(line.brand) else (None, line.brand):
                spent[None, brand] += outlay
                spent[line.category, brand] += outlay
    for category, rule in rules.items():
        has = f"category {category} has {ranges[category]} products"
        if ranges[category] < rule.min_range:
            broken.append(BrokenRule("min_range", f"{has}, under {rule.min_range}"))
        if rule.max_range is not None and ranges[category] > rule.max_range:
            broken.append(BrokenRule("max_range", f"{has}, over {rule.max_range}"))
    for budget in budgets:
        outlay = spent[budget.category, budget.brand]
        if not outlay <= budget.amount * (1 + 1e-9) + 1e-6:
            detail = f"{outlay:,.2f} is spent of the {budget.name}, {budget.amount:,.2f}"
            broken.append(BrokenRule("budget", detail))
    return broken


def check_supply(allocation: pd.DataFrame, supply: pd.DataFrame) -> list[BrokenRule]:
    """The products sent out beyond their supply. Both frames have product_id and units."""
    sent = allocation.groupby("product_id")["units"].sum()
    return [
        BrokenRule("supply", f"product {product} has {sent[product]} units allocated, of {units}")
        for product, units in zip(supply["product_id"], supply["units"], strict=True)
        if sent.get(product, 0) > units
    ]
