"""Price a category's products together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.errors import Infeasible
from shelfwise.omnichannel.category import CategoryDemand, Grids
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules


@dataclass(frozen=True)
class CategoryPrices:
    """A category's prices. Units and money are totals over the horizon."""

    lines: pd.DataFrame
    prices: Grids
    profit: float
    rule_costs: pd.DataFrame  # product_id, rule, profit_given_up
    gaps: dict[str, float | None]
    infeasible: dict[str, str]
    notes: dict[str, str]
    bounds: pd.DataFrame  # product_id, zone_id, channel, min_price, max_price
    changes: pd.DataFrame  # product_id, zone_id, channel, gain, product_gain


def price_category(
    cells: pd.DataFrame,
    demand: CategoryDemand,
    rules: Rules | Mapping[str, Rules],
    *,
    value: Callable[[Grids], Grids] | None = None,
    cost_rules: bool = True,
    change_cost: float = 0.0,
    max_changes: int | None = None,
) -> CategoryPrices:
    """Price each product alone."""
    prices, infeasible, lines, costs = dict(demand.today), {}, [], []
    gaps: dict[str, float | None] = {}
    cells = cells.reset_index(drop=True)
    for name, own in cells.groupby("product_id"):
        alone = demand.products[name]
        try:
            plan = price_product(
                own, alone, rules if isinstance(rules, Rules) else rules[name], cost_rules=cost_rules
            )
        except Infeasible as error:
            infeasible[name] = str(error)
            continue
        grid = np.array(prices[name])
        zone = pd.Index(alone.zones).get_indexer(own["zone_id"])
        grid[zone, pd.Index(alone.channels).get_indexer(own["channel"])] = plan.lines["price"]
        prices[name], gaps[name] = grid, plan.gap
        lines.append(plan.lines.set_axis(own.index).assign(product_id=name))
        costs.append(plan.rule_costs.assign(product_id=name))
    table = pd.concat(lines).sort_index().reset_index(drop=True)
    keys = ["product_id", "zone_id", "channel"]
    return CategoryPrices(
        table,
        prices,
        float(table["expected_profit"].sum()),
        pd.concat(costs, ignore_index=True),
        gaps,
        infeasible,
        {},
        table[keys].assign(min_price=np.nan, max_price=np.nan),
        table.loc[table["price"] != table["current_price"], keys].assign(gain=0.0, product_gain=0.0),
    )
