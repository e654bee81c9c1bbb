"""Price one product in all its zones and channels."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.errors import Infeasible
from shelfwise.omnichannel.attraction import ProductDemand
from shelfwise.omnichannel.pricing.choices import ladder_rules, list_choices
from shelfwise.omnichannel.pricing.constraints import list_constraints, matching
from shelfwise.omnichannel.pricing.decomposition import decompose, table_size
from shelfwise.omnichannel.pricing.lines import price_lines
from shelfwise.omnichannel.pricing.mip import solve_mip
from shelfwise.omnichannel.pricing.problem import Problem, Solution
from shelfwise.omnichannel.pricing.product import read_product
from shelfwise.omnichannel.pricing.rules import Rules

Method = Literal["auto", "mip"]
LARGEST_TABLE = 20_000_000  # numbers; beyond this the decomposition would need too much memory


@dataclass(frozen=True)
class ProductPrices:
    """One product's prices. Units and money are totals over the horizon.

    `lines` has a row for each cell, in the cells' order: zone_id, channel, current_price, price,
    expected_units, expected_revenue, expected_profit, current_units, current_profit, reason.
    `rule_costs` has a row for each rule in force: rule, profit_given_up (what dropping it alone would earn).
    """

    lines: pd.DataFrame
    profit: float
    bound: float  # no allowed prices on the ladders earn more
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
    gap: float = 9e-5,
    node_limit: int = 5000,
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

    >>> import pandas as pd
    >>> from shelfwise.omnichannel import DemandSettings, Rules, fit_product, simulate_market
    >>> market = simulate_market(seed=0, products=1, zones=2, by_zone=True)
    >>> sales, holidays = market.tables["sales"], pd.DataFrame(columns=["week", "holiday"])
    >>> weeks = sales.assign(week=(sales["date"] - pd.Timestamp(market.as_of)).dt.days // 7)
    >>> model = fit_product(weeks, holidays, DemandSettings())
    >>> cells, demand = model.outlook(weeks, holidays, weeks_since_fit=0, horizon=8)
    >>> plan = price_product(cells.merge(market.tables["costs"], on="channel"), demand, Rules())
    >>> plan.lines[["zone_id", "channel", "current_price", "price"]].head(2)
      zone_id channel  current_price  price
    0     Z01  online          23.99  21.99
    1     Z01   store          22.99  23.99
    """
    product = read_product(cells, demand, rules)
    problem = Problem(
        product, list_choices(product, rules), list_constraints(product, rules), gap, node_limit
    )
    match = [] if rules.match_prices == "never" else matching(product)
    with_match = replace(problem, constraints=problem.constraints + match)
    if rules.match_prices == "always":
        problem = with_match
    best = _solve(problem, method)
    if best is None:
        raise Infeasible(_clash(problem, rules, method))
    if rules.match_prices == "if_cheap" and match:
        alike = _solve(with_match, method)
        if alike and best.profit - alike.profit <= rules.match_threshold * abs(best.profit):
            problem, best = with_match, alike
    prices = _keep_ties(problem, best)
    profit = product.profit(prices)
    matched = problem is with_match and bool(match) and _all_alike(prices)
    costs = {}
    for name in _names(problem, rules) if cost_rules else ():
        freed = _solve(_without(problem, rules, [name]), method, prices)
        costs[name] = max(freed.profit - profit, 0.0) if freed else 0.0
    return ProductPrices(
        price_lines(product, problem.choices, prices, matched),
        profit,
        max(best.bound, profit),
        matched,
        pd.DataFrame(
            {"rule": np.array(list(costs), dtype=object), "profit_given_up": np.array(list(costs.values()))}
        ),
    )


def _solve(problem: Problem, method: Method, start: FloatArray | None = None) -> Solution | None:
    if not all(len(choice.ladder) for choice in problem.choices):
        return None
    if start is None:
        start = problem.today_if_allowed()
    if method == "auto" and table_size(problem) <= LARGEST_TABLE:
        return decompose(problem, start)
    return solve_mip(problem, start)


def _all_alike(prices: FloatArray) -> bool:
    return bool(((prices == prices.max(axis=1, keepdims=True)) | (prices == 0)).all())


def _keep_ties(problem: Problem, best: Solution) -> FloatArray:
    """Undo each change that earns nothing and that no rule needs."""
    product, prices = problem.product, best.prices
    enough = best.profit - 1e-12 * abs(best.profit)
    for choice in problem.choices:
        at = choice.zones, choice.channel
        today = product.today[choice.zones[0], choice.channel]
        if today != prices[at][0] and today in choice.ladder and (product.today[at] == today).all():
            undone = prices.copy()
            undone[at] = today
            if product.profit(undone) >= enough and problem.obeys(undone):
                prices = undone
    return prices


def _names(problem: Problem, rules: Rules) -> list[str]:
    return list(
        dict.fromkeys([*(constraint.rule for constraint in problem.constraints), *ladder_rules(rules)])
    )


def _without(problem: Problem, rules: Rules, names: Collection[str]) -> Problem:
    widened = any(name in names for name in ladder_rules(rules))
    return replace(
        problem,
        choices=list_choices(problem.product, rules, names) if widened else problem.choices,
        constraints=[constraint for constraint in problem.constraints if constraint.rule not in names],
    )


def _clash(problem: Problem, rules: Rules, method: Method) -> str:
    """Find the rules that clash, and return the message that names them.

    Each rule is dropped in turn, and stays dropped if the rest are still infeasible. Every rule that remains
    is needed for the clash.
    """
    problem = replace(problem, gap=0.2)  # only feasibility matters here, so a loose gap will do
    names, dropped = _names(problem, rules), list[str]()
    for name in names:
        if _solve(_without(problem, rules, [*dropped, name]), method) is None:
            dropped.append(name)
    clashing = " and ".join(name for name in names if name not in dropped)
    held = f", with {len(problem.product.holds)} prices held or fixed" if problem.product.holds else ""
    return (
        f"No prices with the allowed endings inside the range seen obey {clashing}{held}. "
        "Relax one of these rules, or widen the choice with beyond_range_seen or endings."
    )
