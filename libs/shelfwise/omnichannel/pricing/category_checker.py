"""Verifies a category's prices before they are published. It shares no logic with the optimiser."""

from collections.abc import Mapping

import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.omnichannel.pricing.checker import check_prices
from shelfwise.omnichannel.pricing.rules import Rules


def check_category(
    cells: pd.DataFrame, lines: pd.DataFrame, rules: Rules | Mapping[str, Rules]
) -> list[BrokenRule]:
    """Every rule that `lines` breaks. The frames are those that `price_category` takes and returns."""
    given = dict(list(cells.groupby("product_id")))
    return [
        broken
        for name, own in lines.groupby("product_id")
        for broken in check_prices(given[name], own, rules if isinstance(rules, Rules) else rules[name])
    ]
