"""Price one product in all its zones and channels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.omnichannel.attraction import ProductDemand
from shelfwise.omnichannel.pricing.alone import Method, cost_each_rule, solve_alone
from shelfwise.omnichannel.pricing.lines import price_lines
from shelfwise.omnichannel.pricing.problem import GAP, NODE_LIMIT, pose
from shelfwise.omnichannel.pricing.product import read_product
from shelfwise.omnichannel.pricing.reasons import explain
from shelfwise.omnichannel.pricing.rules import Rules


@dataclass(frozen=True)
class ProductPrices:
    """One product's prices. Units and money are totals over the horizon.

    `lines` has a row for each cell, in the cells' order: zone_id, channel, current_price, price,
    expected_units, expected_revenue, expected_profit, current_units, current_profit, reason.
    `rule_costs` has a row for each rule in force: rule, profit_given_up (what dropping it alone would earn).
    """

    lines: pd.DataFrame
    profit: float  # net of tax
    bound: float  # no allowed prices on the ladders earn more, unless they need more caution
    matched: bool  # price matching was imposed, and every zone's channels have one price
    rule_costs: pd.DataFrame

    @property
    def gap(self) -> float:
        """The most by which the profit may fall short of the best, as a share of the bound."""
        return (self.bound - self.profit) / (max(abs(self.bound), abs(self.profit)) or 1.0)


def price_product(
    cells: pd.DataFrame,
    demand: ProductDemand,
    rules: Rules,
    *,
    method: Method = "auto",
    gap: float = GAP,
    node_limit: int = NODE_LIMIT,
    cost_rules: bool = True,
) -> ProductPrices:
    """Find one product's most profitable prices within the rules, over all the weeks of `demand`.

    Args:
        cells: One row for each zone and channel that offers the product. `ProductModel.outlook` gives every
            column but unit_cost.
            zone_id, channel, current_price, unit_cost: The cell, and its price and cost today.
            lowest_seen, highest_seen: The range of past prices, which limits a new one.
            competitor_price: NaN if there is none.
            hold: None, or the reason why this price must stay. In a channel with one price for all zones, a
                hold in one zone holds them all.
            latest_price: Optional. If it is over 1% from current_price, the line's reason says so.
            caution: Optional. The objective loses `caution * |price / current_price - 1|`, so that thin
                evidence gives a small move or none. It is no part of the reported profit.
            cut_caution: Optional. It is added to caution where the price is cut.
            reach: Optional, 0 to 1. The largest step is reach * max_step, or reach itself if it is below 1
                and there is no max_step.
            min_price, max_price: Optional. A floor and a ceiling; NaN for none.
            tax_rate: Optional. Prices and unit_cost then include tax. `profit`, rule costs and the money in
                reasons are net of it, and the lines' amounts are not.
            fixed_price: Optional. Unless it is NaN, the cell takes this price and is exempt from the rules.
            tested_price: Optional. The price on the ticket, where a test has moved it from current_price. A new
                price keeps max_step and min_change from both.
        demand: The forecast, from `ProductModel.outlook`.
        rules: The limits on prices and volumes.
        method: "auto" uses the decomposition unless its tables would be too large. "mip" always uses the
            mixed-integer programme.
        gap: The search stops once it has proven that no prices earn this share more.
        node_limit: The most branch-and-bound nodes for each mixed-integer programme.
        cost_rules: Whether to solve again without each rule, to fill `rule_costs`.

    Returns:
        A `ProductPrices` with the `profit`, its `bound` and two frames.
            lines: zone_id, channel, current_price, price, expected_units, expected_revenue, expected_profit,
                current_units, current_profit, reason.
            rule_costs: rule, profit_given_up.

    Raises:
        InputError: The cells do not match the demand, or a price, cost or demand figure is not valid.
        Infeasible: No prices obey the rules. The message names those that clash.
        ShelfwiseError: The search reached its work limit before it found any allowed prices.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from shelfwise.omnichannel.attraction import ProductDemand
    >>> demand = ProductDemand(
    ...     ("north",), ("store", "online"), "logit", offered=np.ones((1, 2), bool),
    ...     market_size=np.full((1, 8), 100.0), intercept=np.full((1, 2, 8), 1.0), slope=np.array([[-0.08, -0.2]]),
    ... )
    >>> cells = pd.DataFrame({"zone_id": "north", "channel": ["store", "online"], "current_price": 19.99})
    >>> cells = cells.assign(unit_cost=9, lowest_seen=15, highest_seen=25, competitor_price=np.nan, hold=None)
    >>> plan = price_product(cells, demand, Rules(min_volume=0.9, max_mean_price=None))
    >>> plan.lines[["zone_id", "channel", "current_price", "price"]]
      zone_id channel  current_price  price
    0   north   store          19.99  21.99
    1   north  online          19.99  17.99
    """
    product = read_product(cells, demand, rules)
    problem, best = solve_alone(pose(product, rules, gap, node_limit), method)
    prices = best.prices
    profit = product.profit(prices)
    costs = cost_each_rule(problem, prices, method) if cost_rules else {}
    return ProductPrices(
        pd.DataFrame(
            price_lines(product, prices, demand.units(prices), product.usual_units, explain(problem, prices))
        ),
        profit,
        max(best.bound + product.charge(prices), profit),
        problem.matched(prices),
        pd.DataFrame(
            {"rule": np.array(list(costs), dtype=object), "profit_given_up": np.array(list(costs.values()))}
        ),
    )
