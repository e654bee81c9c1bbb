"""Verifies an allocation against the rules as the merchant wrote them. Shares no logic with the optimiser."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from shelfwise.assortment.allocation.problem import Budget
from shelfwise.assortment.rules import Rules
from shelfwise.broken_rule import BrokenRule


def check_store(
    lines: pd.DataFrame, rules: Mapping[str, Rules], budgets: Iterable[Budget] = ()
) -> list[BrokenRule]:
    """The rules that one store's allocation breaks.

    `lines` has a row for every product, carried or not: product_id, category, brand, price, unit_cost
    (null where unknown) and units. It may have case_pack and space (null for 1), quota (null for unlimited) and
    carried, without which max_changes is not checked. `rules` is by category.
    """
    broken: list[BrokenRule] = []
    by_category = defaultdict(list)
    defaults = {"case_pack": 1, "space": 1, "quota": math.inf}
    filled = {
        name: lines[name].astype(float).fillna(usual) if name in lines else usual
        for name, usual in defaults.items()
    }
    for line in lines.assign(**filled).itertuples():
        broken += _check_line(line, rules[line.category])
        by_category[line.category].append(line)
    for category, rule in rules.items():
        broken += _check_range(category, by_category[category], rule)
        if "carried" in lines:
            broken += _check_changes(category, by_category[category], rule)
    return broken + _check_budgets(lines, budgets, chain=False)


def check_chain_budgets(lines: pd.DataFrame, budgets: Iterable[Budget]) -> list[BrokenRule]:
    """The chain's budgets that are overspent. `lines` has category, brand, price, unit_cost and units of all stores."""
    return _check_budgets(lines, budgets, chain=True)


def _is_stocked(line: Any) -> bool:
    return not pd.isna(line.units) and line.units > 0


def _check_line(line: Any, rule: Rules) -> Iterator[BrokenRule]:
    has = f"product {line.product_id} has {line.units} units"
    if pd.isna(line.units) or line.units < 0 or line.units % 1 != 0:
        yield BrokenRule("whole_units", has)
    elif line.units == 0:
        if line.product_id in rule.must_carry:
            yield BrokenRule("must_carry", has)
    else:
        if line.units < rule.min_display:
            yield BrokenRule("min_display", f"{has}, under {rule.min_display}")
        if line.product_id in rule.never_carry:
            yield BrokenRule("never_carry", has)
        if line.units % line.case_pack != 0:
            yield BrokenRule("case_pack", f"{has}, in packs of {line.case_pack:g}")
        if line.units > line.quota:
            yield BrokenRule("quota", f"{has}, over {line.quota:.0f}")


def _check_range(category: str, lines: list[Any], rule: Rules) -> Iterator[BrokenRule]:
    stocked = list(filter(_is_stocked, lines))
    has = f"category {category} has {len(stocked)} products"
    if len(stocked) < rule.min_range:
        yield BrokenRule("min_range", f"{has}, under {rule.min_range}")
    if rule.max_range is not None and len(stocked) > rule.max_range:
        yield BrokenRule("max_range", f"{has}, over {rule.max_range}")
    space = sum(line.space for line in stocked)
    if rule.max_space is not None and _exceeds(space, rule.max_space):
        yield BrokenRule("max_space", f"{has} that take {space:g} of space, over {rule.max_space:g}")


def _check_changes(category: str, lines: list[Any], rule: Rules) -> Iterator[BrokenRule]:
    if rule.max_changes is None:
        return
    changes = forced = size = 0  # `size` is that of today's range after the changes forced product by product
    for line in lines:
        today = not pd.isna(line.carried) and bool(line.carried)
        display = math.ceil(rule.min_display / line.case_pack) * line.case_pack
        barred = line.product_id in rule.never_carry or line.quota < display
        stays = line.product_id in rule.must_carry or (today and not barred)
        changes += _is_stocked(line) != today
        forced += stays != today
        size += stays
    forced += max(rule.min_range - size, 0)
    if rule.max_range is not None:
        forced += max(size - rule.max_range, 0)
    if changes - forced > rule.max_changes:
        detail = (
            f"category {category} has {changes - forced} changes that no rule forces, over {rule.max_changes}"
        )
        yield BrokenRule("max_changes", detail)


def _check_budgets(lines: pd.DataFrame, budgets: Iterable[Budget], chain: bool) -> list[BrokenRule]:
    spent: defaultdict[tuple[str | None, str | None], float] = defaultdict(float)
    for line in filter(_is_stocked, lines[["category", "brand", "price", "unit_cost", "units"]].itertuples()):
        outlay = line.units * (line.price if pd.isna(line.unit_cost) else line.unit_cost)
        for brand in (None,) if pd.isna(line.brand) else (None, line.brand):
            spent[None, brand] += outlay
            spent[line.category, brand] += outlay
    broken = []
    for budget in budgets:
        if _exceeds(outlay := spent[budget.category, budget.brand], budget.amount):
            rule, name = ("chain_budget", budget.chain_name) if chain else ("budget", budget.name)
            broken.append(BrokenRule(rule, f"{outlay:,.2f} is spent of the {name}, {budget.amount:,.2f}"))
    return broken


def _exceeds(used: float, limit: float) -> bool:
    return not used <= limit * (1 + 1e-9) + 1e-6


def check_supply(allocation: pd.DataFrame, supply: pd.DataFrame) -> list[BrokenRule]:
    """The products sent out beyond their supply. Both frames have product_id and units."""
    sent = allocation.groupby("product_id")["units"].sum()
    return [
        BrokenRule("supply", f"product {product} has {sent[product]} units allocated, of {units}")
        for product, units in zip(supply["product_id"], supply["units"], strict=True)
        if sent.get(product, 0) > units
    ]
