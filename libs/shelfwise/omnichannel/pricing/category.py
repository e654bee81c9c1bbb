"""Price a category's products together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.omnichannel.category import CategoryDemand, Grids
from shelfwise.omnichannel.pricing.category_costs import cost_rules_by_product
from shelfwise.omnichannel.pricing.category_lines import category_lines, link_notes
from shelfwise.omnichannel.pricing.members import read_members
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise.omnichannel.pricing.search import set_prices
from shelfwise.omnichannel.pricing.shelf import Shelf
from shelfwise.omnichannel.pricing.valuation import value_prices


@dataclass(frozen=True)
class CategoryPrices:
    """A category's prices. Units and money are totals over the horizon.

    Attributes:
        lines: product_id and the columns of `price_product`'s lines, in the cells' order. Amounts include tax.
        prices: By product, (zone, channel) as in its demand. An infeasible product has today's.
        profit: The whole category's, net of tax, with the infeasible products and the demand's `rest`.
        rule_costs: product_id, rule, profit_given_up: what the category would gain if that product alone were
            exempt from the rule.
        gaps: By product, the share by which the objective may fall short of the best; None if no bound is proven.
        infeasible: By product, a message that names the rules that clash. Such a product has no lines.
        notes: By product, the links that stay broken, and whether the published units changed its prices.
        bounds: product_id, zone_id, channel, min_price, max_price: the limits that the neighbours' chosen prices
            put on each line through families, packs and tiers; NaN for none.
        changes: A row for each changed price: product_id, zone_id (None where all zones share it), channel, gain
            and product_gain (the profit less caution that putting back this price, or all the product's, would
            lose), and needed_by (a rule that putting back this price would break, or None).
        moves: Under a limit on changes, a row for each set of changes that stand or fall together: product_id (one
            of theirs), changes (how many), gain and forced (today's prices may not stay). `share_changes` takes them.
    """

    lines: pd.DataFrame
    prices: Grids
    profit: float
    rule_costs: pd.DataFrame
    gaps: dict[str, float | None]
    infeasible: dict[str, str]
    notes: dict[str, str]
    bounds: pd.DataFrame
    changes: pd.DataFrame
    moves: pd.DataFrame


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
    """Find the prices that earn a category the most within the rules, less caution and the cost of changes.

    Args:
        cells: One row for each product, zone and channel that is offered.
            product_id: The product's name in `demand`.
            zone_id, channel, current_price, unit_cost, lowest_seen, highest_seen, competitor_price, hold: As
                for `price_product`, which also describes the optional latest_price, caution, reach, min_price,
                max_price, tax_rate and fixed_price.
            family, brand, pack_size, tier: Optional, and one value for each product. They say whose prices
                must agree or stay in order. A higher tier is better.
        demand: The products' forecasts, and how far they share their shoppers.
        rules: One set for all products, or a set for each. A rule of the whole category takes the strictest
            value among them.
        value: Gives each product's units at given prices, from other draws of the parameters. The lines' units
            and money then come from it, and the volume rules hold on them too. It is called for today's prices
            and the chosen ones, and up to five more times if they miss a volume rule.
        cost_rules: Whether to fill `rule_costs`.
        change_cost: Money that the objective loses for each changed price.
        max_changes: The most prices that may change in the category. It overrides the rules' own.

    Returns:
        A `CategoryPrices`, whose description lists its frames' columns.

    Raises:
        InputError: The cells do not match the demand, or a value in them is not valid.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from shelfwise.omnichannel.attraction import ProductDemand
    >>> def in_one_store(slope):
    ...     market, intercept = np.full((1, 8), 100.0), np.full((1, 1, 8), 1.0)
    ...     offered = np.ones((1, 1), bool)
    ...     return ProductDemand(("north",), ("store",), "logit", offered, market, intercept, np.array([[slope]]))
    >>> today = {"good": np.array([[9.99]]), "best": np.array([[14.99]])}
    >>> demand = CategoryDemand({"good": in_one_store(-0.2), "best": in_one_store(-0.2)}, today, sharing=0.5)
    >>> cells = pd.DataFrame({"product_id": ["good", "best"], "current_price": [9.99, 14.99], "tier": [1, 2]})
    >>> cells = cells.assign(zone_id="north", channel="store", unit_cost=[7, 1], competitor_price=np.nan)
    >>> cells = cells.assign(lowest_seen=8, highest_seen=18, hold=None)
    >>> plan = price_category(cells, demand, Rules(totals_by="category"))
    >>> plan.lines[["product_id", "current_price", "price"]]
      product_id  current_price  price
    0       good           9.99  10.99
    1       best          14.99  12.99
    """
    members = read_members(cells, demand, rules, change_cost, max_changes)
    names, shelf = members.names, Shelf(members)
    ascent, gaps = set_prices(shelf)
    chosen = shelf.prices.copy()
    if value is None:
        units, before = shelf.units(), np.array([product.usual_units for product in shelf.products])
    else:
        units, before = value_prices(
            ascent, lambda prices: members.from_grids(value(members.to_grids(prices)))
        )
    revised = (shelf.prices != chosen).any(axis=(1, 2))
    if revised.any():
        gaps |= {m: None for family in ascent.families for m in family}
    priced = [m for m in range(len(names)) if m not in shelf.infeasible]
    notes = {m: link_notes(shelf, m) for m in priced}
    for m in priced:
        if revised[m]:
            notes[m].append(
                "Its prices were revised so that the volume rules hold on the published units too."
            )
    lines, bounds, changes, moves = category_lines(members, shelf, units, before)
    costs = [(names[m], rule, cost) for m, rule, cost in (cost_rules_by_product(shelf) if cost_rules else ())]
    margins = [product.margins(its) for product, its in zip(shelf.products, shelf.prices, strict=True)]
    return CategoryPrices(
        lines,
        members.to_grids(shelf.prices),
        float(np.vdot(margins, units) + shelf.thinning() @ demand.of_rest("profit")),
        pd.DataFrame(costs, columns=["product_id", "rule", "profit_given_up"]).astype(
            {"profit_given_up": float}
        ),
        {names[m]: None if revised[m] else gaps[m] for m in priced},
        {names[m]: message for m, message in sorted(shelf.infeasible.items())},
        {names[m]: " ".join(its) for m, its in notes.items() if its},
        bounds,
        changes,
        moves,
    )
