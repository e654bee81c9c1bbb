"""Verifies prices against the rules as the merchant wrote them. Shares no logic with the ladder builder."""

import math
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.broken_rule import BrokenRule
from shelfwise.launch.pricing.rules import Rules

_NOISE = Decimal("1e-7")  # what floating point may have added to a cost or a share


def check_prices(styles: pd.DataFrame, prices: pd.DataFrame | FloatArray, rules: Rules) -> list[BrokenRule]:
    """Every rule that `prices` break. `styles` is as for `price_group`.

    `prices` has the columns style_id and price, or is an array in the order of the styles. A broken rule is
    named after its setting, or is one_price, valid_price, msrp or unit_cost.
    """
    names = styles["style_id"].tolist()
    if isinstance(prices, pd.DataFrame):
        priced, amounts = prices["style_id"].tolist(), prices["price"].tolist()
    elif len(prices) == len(names):
        priced, amounts = names, list(prices)
    else:
        return [BrokenRule("one_price", f"{len(prices)} prices for {len(names)} styles")]
    counts, offered = Counter(priced), Counter(names)
    broken = [
        BrokenRule(
            "one_price", f"style {name} is offered {offered[name]} times and has {counts[name]} prices"
        )
        for name in offered | counts
        if counts[name] != 1 or offered[name] != 1
    ]
    by_name = {style["style_id"]: style for style in styles.to_dict("records")}
    for name, price in zip(priced, amounts, strict=True):
        if name in by_name:
            style = by_name[name]
            move = f"style {name} goes from {style['price']} to {price}"
            broken += [BrokenRule(rule, f"{move}, {fault}") for rule, fault in _faults(style, price, rules)]
    return broken


def _absent(amount: Any) -> bool:
    return pd.isna(amount) or not math.isfinite(amount)


def _money(amount: float) -> Decimal:
    return Decimal(round(amount * 100)) / 100


def _faults(style: dict[Any, Any], price: float, rules: Rules) -> Iterator[tuple[str, str]]:
    if _absent(price) or _absent(style["price"]) or price <= 0:
        yield "valid_price", "which is not a positive amount"
        return
    if price == style["price"]:
        return
    new, old = _money(price), _money(style["price"])
    if not math.isclose(price, new, rel_tol=1e-14, abs_tol=1e-9):
        yield "valid_price", "which has a fraction of a cent"
    if style["style_id"] in rules.locked_styles:
        yield "locked_styles", "but is locked"
    if _absent(style["msrp"]) or style["msrp"] < style["price"]:
        yield "msrp", "but its MSRP is absent or below the current price"
    if rules.endings:
        whole = int(max(rules.endings))
        if new % (10 ** len(str(whole)) if whole else 1) not in map(_money, rules.endings):
            yield "endings", f"which does not end in any of {list(rules.endings)}"
    elif (new - old) % _money(rules.step):
        yield "step", f"not in steps of {rules.step:g}"
    if new > old:
        yield from _rise_faults(style, old, new, rules)
    if old - new > old * Decimal(str(rules.max_decrease_share)) + _NOISE:
        yield "max_decrease_share", f"a cut of more than {rules.max_decrease_share:.0%}"
    cost: Any = style.get("unit_cost")
    if new < old and not _absent(cost) and new + _NOISE < cost:
        yield "unit_cost", f"below its cost of {cost}"


def _rise_faults(
    style: dict[Any, Any], old: Decimal, new: Decimal, rules: Rules
) -> Iterator[tuple[str, str]]:
    rise, msrp = new - old, style["msrp"]
    if not _absent(msrp) and _money(msrp) - new + _NOISE < _money(msrp) * Decimal(str(rules.min_discount)):
        yield "min_discount", f"less than {rules.min_discount:.0%} off its MSRP of {msrp}"
    if rise > _money(rules.max_increase) and rise > old * Decimal(str(rules.max_increase_share)) + _NOISE:
        yield "max_increase", f"a rise of more than {rules.max_increase:g} and {rules.max_increase_share:.0%}"
    if old < _money(rules.low_price) and rise > _money(rules.low_price_max_increase):
        yield "low_price_max_increase", f"a rise of more than {rules.low_price_max_increase:g}"
    rival: Any = style.get("competitor_price")
    if rules.below_competitor and not _absent(rival) and new >= _money(rival):
        yield "below_competitor", f"not below the competitor's {rival}"
