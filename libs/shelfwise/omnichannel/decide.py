"""From a category's forecast to its prices: chosen on half of the draws, and valued on the other half."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.attraction import ProductDemand
from shelfwise.omnichannel.category import CELL, CategoryDemand
from shelfwise.omnichannel.demand.doubt import Doubt
from shelfwise.omnichannel.demand.unlisted import Sharing, cut_caution
from shelfwise.omnichannel.pricing.category import CategoryPrices, price_category
from shelfwise.omnichannel.pricing.rules import Rules


@dataclass(frozen=True)
class Decision:
    plan: CategoryPrices
    gains: dict[str, FloatArray]  # by product, its profit less today's in each draw


def grids(cells: pd.DataFrame, demand: CategoryDemand, column: str) -> dict[str, FloatArray]:
    """A column of the cells as an array (zone, channel) for each product."""
    values, zones, channels = (cells[name].to_numpy() for name in (column, "zone_id", "channel"))
    found = {}
    for name, rows in cells.groupby("product_id").indices.items():
        product = demand.products[name]
        found[name] = np.ones(product.offered.shape)
        found[name][_places(product, zones[rows], channels[rows])] = values[rows]
    return found


def by_cell(cells: pd.DataFrame, demand: CategoryDemand, values: Mapping[str, FloatArray]) -> FloatArray:
    """The inverse of `grids`."""
    found, zones, channels = np.zeros(len(cells)), cells["zone_id"].to_numpy(), cells["channel"].to_numpy()
    for name, rows in cells.groupby("product_id").indices.items():
        product = demand.products[name]
        found[rows] = values[name][_places(product, zones[rows], channels[rows])]
    return found


def _places(product: ProductDemand, zones: np.ndarray, channels: np.ndarray) -> tuple[list[int], list[int]]:
    zone = {name: at for at, name in enumerate(product.zones)}
    return [zone[name] for name in zones], [product.channels.index(name) for name in channels]


def decide(
    cells: pd.DataFrame,
    doubt: Doubt,
    rules: Rules | Mapping[str, Rules],
    caution: float = 0.3,
    **options: Any,
) -> Decision:
    """Price a category only as far as the evidence carries it, and say what that gains.

    Args:
        cells: The `cells` of `CategoryModel.outlook`, with unit_cost and any other column of `price_category`.
        doubt: Its `doubt`.
        rules: The limits on prices and volumes, for all products or by product.
        caution: A price moves only as far as its gain exceeds this many standard deviations of that gain.
        options: Passed to `price_category`.

    Returns:
        A `Decision` with the `plan` of `price_category`, and each product's `gains` by draw.

    Raises:
        InputError: The cells do not match the demand, or a price or cost is not valid.

    >>> import pandas as pd
    >>> from shelfwise.omnichannel import DemandSettings, Rules, fit_category
    >>> from shelfwise.omnichannel.habits import simulate_habits
    >>> market = simulate_habits(["shared_shoppers"], products=3, zones=2)
    >>> sales, holidays = market.tables["sales"], pd.DataFrame(columns=["week", "holiday"])
    >>> weeks = sales.assign(week=(sales["date"] - pd.Timestamp(market.as_of)).dt.days // 7)
    >>> outlook = fit_category(weeks, holidays, DemandSettings()).outlook(weeks, holidays, 0, 8)
    >>> cells = outlook.cells.merge(market.tables["costs"])
    >>> decision = decide(cells, outlook.doubt, Rules(min_volume=None, max_mean_price=None))
    >>> market.true_gain(decision.plan.lines) > 0
    True
    """
    demand = doubt.demand
    costs = grids(cells, demand, "unit_cost")
    one_price = {
        name: [
            channel not in (rules if isinstance(rules, Rules) else rules[name]).zoned_channels
            for channel in own.channels
        ]
        for name, own in demand.products.items()
    }
    cells = cells.assign(caution=caution * by_cell(cells, demand, doubt.slope_errors(costs, one_price)))
    plan = price_category(cells, demand, rules, value=doubt.value, **options)
    return Decision(plan, doubt.gains(plan.prices, costs))


def wary_of_cuts(cells: pd.DataFrame, demand: CategoryDemand, found: Sharing) -> pd.DataFrame:
    """The cells of products that have no category, with the `cut_caution` that their likely sharing calls for."""
    costs = grids(cells, demand, "unit_cost")
    cautions = {
        name: cut_caution(demand.products[name], demand.today[name], costs[name], found) for name in costs
    }
    return cells.assign(cut_caution=by_cell(cells, demand, cautions))


def with_promotions(lines: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Add what planned promotions sell, which is the same at today's regular prices and at the new ones."""
    planned = lines[CELL].merge(cells, on=CELL, how="left").set_index(lines.index)
    units, revenue = planned["promotion_units"], planned["promotion_revenue"]
    added = {"units": units, "revenue": revenue, "profit": revenue - units * planned["unit_cost"]}
    columns = (f"{when}_{name}" for when in ("expected", "current") for name in added)
    return lines.assign(
        **{name: lines[name] + added[name.partition("_")[2]] for name in columns if name in lines}
    )
