"""A category's prices with tests among them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.errors import InputError, RuleBroken
from shelfwise.omnichannel.category import CELL
from shelfwise.omnichannel.decide import Decision, decide, grids
from shelfwise.omnichannel.demand.doubt import Doubt
from shelfwise.omnichannel.exploring.coin import Coin, opened
from shelfwise.omnichannel.exploring.ending import EARLIER, before_tests, from_tickets, within_changes
from shelfwise.omnichannel.exploring.offers import WHOLE, Offer, list_offers, offers_frame
from shelfwise.omnichannel.pricing.category_checker import check_category
from shelfwise.omnichannel.pricing.category_lines import link_bounds
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise.omnichannel.pricing.totals import find_pool
from shelfwise.price_tests import PriceTest, choose_tests, costs_of, labelled


def explore(
    cells: pd.DataFrame,
    doubt: Doubt,
    rules: Rules | Mapping[str, Rules],
    budget: float,
    *,
    earlier: pd.DataFrame | None = None,
    size: float = 0.1,
    seed: int | Sequence[int] = 0,
    caution: float = 0.3,
    cost_rules: bool = True,
) -> Decision:
    """Price a category as `decide` does, and move some prices at random to learn how demand responds.

    Args:
        cells: As for `decide`.
        doubt: As for `decide`.
        rules: The limits on prices and volumes, for all products or by product. Both sides of the coin obey them.
        budget: The share of the plan's expected profit that the tests are expected to cost, at most.
        earlier: The lines of the last call. A price that is still at its test starts again from the planned one.
        size: The share by which a test moves a price, as nearly as the rules allow.
        seed: Fixes the tests and the coin. Give another on each date.
        caution: As for `decide`.
        cost_rules: Whether to fill the plan's `rule_costs`.

    Returns:
        A `Decision` whose lines and gains allow for the tests. A tested line has its `price_test`, to be given
        back with its sales, and the `planned_price` that it would have had. Both are NaN in other lines.

    Raises:
        InputError: The budget or the size is out of range, or as for `decide`.

    >>> import pandas as pd
    >>> from shelfwise.omnichannel import DemandSettings, Rules, fit_category, simulate_habits
    >>> market = simulate_habits([], products=3, zones=4)
    >>> sales, holidays = market.tables["sales"], pd.DataFrame(columns=["week", "holiday"])
    >>> weeks = sales.assign(week=(sales["date"] - pd.Timestamp(market.as_of)).dt.days // 7)
    >>> outlook = fit_category(weeks, holidays, DemandSettings()).outlook(weeks, holidays, 0, 8)
    >>> cells = outlook.cells.merge(market.tables["costs"])
    >>> lines = explore(cells, outlook.doubt, Rules(), budget=0.01).plan.lines
    >>> bool(lines["price_test"].notna().any())
    True
    """
    if not (0 <= budget <= 1 and 0 < size < 0.5):
        raise InputError(f"budget is {budget} and size is {size}. Give shares, such as 0.005 and 0.1.")
    each = dict.fromkeys(doubt.demand.products, rules) if isinstance(rules, Rules) else rules
    cells, limit = cells.reset_index(drop=True), find_pool(list(each.values()), None).max_changes
    cells = before_tests(cells, pd.DataFrame(columns=EARLIER) if earlier is None else earlier, each)
    doubt = doubt.starting_from(grids(cells, doubt.demand, "current_price"))
    cells, left, _ = within_changes(cells, each, limit)
    decision = decide(cells, doubt, each, caution, max_changes=left, cost_rules=cost_rules)
    if budget and len(decision.plan.lines):
        coin, rng = Coin(cells, doubt, each, decision.plan, size, limit), np.random.default_rng(seed)
        offers = list_offers(coin, budget, rng)
        rows = offers_frame(coin, offers, set(decision.plan.lines["product_id"]))
        chosen = choose_tests(rows, budget * rows["earning"].clip(lower=0).sum())
        put_on(coin, offers, rows[chosen])
        decision = tossed(coin, cells, doubt, each, decision, rng)
    return from_tickets(decision, cells, doubt)


def put_on(coin: Coin, offers: list[Offer], chosen: pd.DataFrame) -> list[str]:
    """Add the `chosen` rows of `offers_frame`, less any that break a rule or the budget beside the others."""
    costs = dict(zip(chosen["test"], costs_of(chosen), strict=True))
    wanted = sorted(
        (each for each in offers if each.name in costs), key=lambda at: (at.subject != WHOLE, not at.held)
    )
    return [each.name for each in wanted if each.add_to(coin, sum(costs.values()))]


def tossed(
    coin: Coin,
    cells: pd.DataFrame,
    doubt: Doubt,
    rules: Mapping[str, Rules],
    decision: Decision,
    rng: np.random.Generator,
) -> Decision:
    """The decision with the prices of one side. Both are checked first, so that no rule can bias the coin."""
    if not coin.moved.any():
        return decision
    plan, tested = decision.plan, coin.as_rows(coin.moved)
    rows = plan.lines[CELL].merge(cells[CELL].assign(row=np.arange(len(cells))), on=CELL)["row"].to_numpy()
    costs, sides = cells["unit_cost"].to_numpy(float)[rows], []
    for side in coin.sides:
        prices, units = (coin.as_rows(values)[rows] for values in (side.shelf.prices, side.units()[1]))
        figures = {"units": units, "revenue": units * prices, "profit": units * (prices - costs)}
        sides.append(plan.lines.assign(price=prices, **{f"expected_{n}": v for n, v in figures.items()}))
        # Given no demand, the checker lets a cut lose money: that is what the budget pays for.
        free = opened(cells, tested, coin.by_row, coin.size)
        if broken := check_category(free, sides[-1], rules, max_changes=coin.limit):
            raise RuleBroken(f"In a price test: {'; '.join(map(str, broken[:3]))}")
    test = PriceTest(*(lines["price"].to_numpy() for lines in sides))
    prices, moves = test.tossed(rng)
    fell = int(not np.array_equal(prices, test.heads))
    shelf, lines = coin.sides[fell].shelf, labelled(sides[fell], moves)
    by_product = coin.members.to_grids(shelf.prices)
    plan = replace(
        plan,
        lines=lines.assign(planned_price=plan.lines["price"].where(tested[rows])),
        prices=by_product,
        profit=plan.profit + coin.earned(coin.sides[fell], coin.sides[fell].units()[1]) - coin.planned_profit,
        bounds=link_bounds(coin.members, shelf),
    )
    return Decision(plan, doubt.gains(by_product, grids(cells, doubt.demand, "unit_cost")))
