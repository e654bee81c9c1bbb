"""What each option earns and what it uses of each rule. Tables broadcast to (shared, zone, option).

Sharing acts within a zone, so with the other products' prices set, the category's profit is still a sum over
zones. The tables are exact.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.attraction import attraction
from shelfwise.omnichannel.pricing.links import SLACK, spread
from shelfwise.omnichannel.pricing.options import Options
from shelfwise.omnichannel.pricing.problem import Problem
from shelfwise.omnichannel.pricing.product import Product

AT_ONCE = 200_000  # numbers; larger tables are built a few weeks at a time
TIE = 1e-10  # a share of profit too small to count as a loss


@dataclass(frozen=True)
class Others:
    """The rest of the category, at its set prices and before sharing. Arrays are (zone, 1)."""

    sharing: float = 0.0
    usual: FloatArray = field(default_factory=lambda: np.ones((1, 1)))  # X0 of the whole category
    units: FloatArray = field(default_factory=lambda: np.zeros((1, 1)))
    profit: FloatArray = field(default_factory=lambda: np.zeros((1, 1)))

    def thinning(self, units: FloatArray) -> FloatArray:
        """The factor on all units, where the products being priced draw `units`."""
        if not self.sharing:
            return np.ones((1, 1))
        return 1 / np.maximum(1 - self.sharing + self.sharing * (self.units + units) / self.usual, 1e-9)


ALONE = Others()


@dataclass(frozen=True)
class Row:
    """A rule: the sum of `used` over the zones is at most `limit`."""

    used: FloatArray
    limit: float
    on_units: bool  # if not, different plans often use the same amount
    zone: int | None = None  # the only zone that it concerns, which is then the only one in `used`
    product: int | None = None  # the product that is exempt from it if it makes only forced moves


@dataclass(frozen=True)
class Tables:
    """The objective and the rules of some products."""

    profit: FloatArray  # the category's
    value: FloatArray  # the profit less these products' caution and cost of changes
    allowed: BoolArray
    rows: list[Row]
    thinning: FloatArray
    units: list[list[FloatArray]]  # by product and channel, before sharing
    changes: list[FloatArray]  # by product
    unforced: list[FloatArray]  # by product, the changes beyond the forced moves

    def meets_rules(self) -> bool:
        """Whether the option of tables that hold only one is allowed."""
        staying = [m for m, changes in enumerate(self.unforced) if not changes.any()]
        return bool(self.allowed.all()) and all(
            row.product in staying or row.used.sum() <= row.limit + 1e-12 * abs(row.limit)
            for row in self.rows
        )


def tabulate(
    problems: Sequence[Problem],
    options: Options,
    others: Others = ALONE,
    families: Sequence[Sequence[int]] = ((0,),),
    needed: Mapping[tuple[int, int], BoolArray] | None = None,
) -> Tables:
    """Value every option of some products.

    `families` divides them into those whose cuts count as one. `needed[product, channel]` flags the options in
    which the order of packs or tiers keeps today's price from coming back.
    """
    products = [problem.product for problem in problems]
    prices = [[channel[m] for channel in options.prices] for m in range(len(products))]
    units = [_units(product, its) for product, its in zip(products, prices, strict=True)]
    drawn = [_total(its) for its in units]
    earned = [_earned(*each) for each in zip(products, prices, units, strict=True)]
    changes = [_changes(product, its, product.kept) for product, its in zip(products, prices, strict=True)]
    unforced = [
        count if product.forced is None else _changes(product, its, product.forced)
        for product, its, count in zip(products, prices, changes, strict=True)
    ]
    all_drawn, all_earned = _total(drawn), others.profit + _total(earned)
    thinning = others.thinning(all_drawn)
    profit = thinning * all_earned
    value, allowed = profit.copy(), options.allowed
    rows: list[Row] = []
    for m, (problem, product) in enumerate(zip(problems, products, strict=True)):
        if product.cautious or product.change_cost:
            value -= product.change_cost * changes[m]
            for c, price in enumerate(prices[m]):
                value -= product.doubt(price - product.kept[:, c, None], np.s_[:, c, None])
        rows += _rows(problem, m, prices[m], [thinning * each for each in units[m]])
        if problem.max_changes is not None:
            rows.append(Row(changes[m], problem.max_changes + 1e-6, on_units=False))
    for c, channel in enumerate(options.prices):
        kept = np.array([product.kept[None, :, c, None] for product in products])
        for family, linked in _cuts(families, channel, kept):
            excused = _excused([problems[m] for m in family], c)
            shared = any(products[m].shared[c] for m in family)
            cut = _total([prices[m][c] < products[m].kept[:, c, None] for m in family]) > 0
            if (excused.any() if shared else excused.all()) or not cut.any():
                continue
            back_drawn, back_earned, required = all_drawn, all_earned, excused[:, None] | linked
            for m in family:
                back = [*prices[m][:c], products[m].kept[None, :, c, None], *prices[m][c + 1 :]]
                sold = _units(products[m], back)
                back_drawn = back_drawn - drawn[m] + _total(sold)
                back_earned = back_earned - earned[m] + _earned(products[m], back, sold)
                required = required | _breaks_gap(problems[m], back, c) | (needed or {}).get((m, c), False)
            loss = others.thinning(back_drawn) * back_earned - profit - TIE * np.abs(profit)
            if shared:  # one zone that requires the cut outweighs the loss in all
                outweighed = loss - required * 2 * np.abs(loss).max(axis=2, keepdims=True).sum(
                    1, keepdims=True
                )
                rows.append(Row(outweighed * cut.any(axis=1, keepdims=True), 0.0, on_units=True))
            else:
                allowed = allowed & ~(cut & ~required & (loss > 0))
    return Tables(profit, value, allowed, rows, thinning, units, changes, unforced)


def _cuts(
    families: Sequence[Sequence[int]], prices: FloatArray, kept: FloatArray
) -> Iterator[tuple[Sequence[int], BoolArray]]:
    """The products whose cuts in a channel are put back together, and the options in which their family needs them.

    A family that differs today may lose money to get one price, down to its cheapest member's. Where it stays
    apart, each member's cut must pay.
    """
    for family in families:
        members = list(family)
        if len(members) == 1 or not (today := spread(kept[members])).any():
            yield family, np.zeros((1, 1, 1), dtype=bool)
            continue
        united = spread(prices[members]) <= SLACK
        restored = united & (today > SLACK)
        cheapest = kept[members].max(axis=0) - today
        yield family, restored & (prices[members].max(axis=0) >= cheapest - SLACK)
        for n, m in enumerate(members):
            back = prices[members]
            back[n] = kept[m]
            yield [m], restored | (spread(back) > today + SLACK)


def _total(parts: Sequence[np.ndarray]) -> FloatArray:
    return sum(parts[1:], parts[0])


def _units(product: Product, prices: list[FloatArray]) -> list[FloatArray]:
    """Equation 4.2 over the horizon, for each channel."""
    demand = product.demand
    shape = np.broadcast_shapes(*(price.shape for price in prices))
    units = [np.zeros(shape) for _ in prices]
    prices = [price + (price == 0) for price in prices]
    factors = [
        demand.offered[:, c, None] * demand.bent(price, np.s_[:, c, None]) for c, price in enumerate(prices)
    ]
    stride = max(AT_ONCE // prod(shape), 1)
    for first in range(0, demand.market_size.shape[1], stride):
        weeks = slice(first, first + stride)
        pulls = [
            attraction(
                demand.form,
                demand.intercept[:, c, weeks].T[:, None, :, None],
                demand.slope[:, c, None],
                price,
            )
            * factors[c]
            for c, price in enumerate(prices)
        ]
        per_pull = demand.market_size[:, weeks].T[:, None, :, None] / sum(pulls, 1.0)
        for sold, pull in zip(units, pulls, strict=True):
            sold += (pull * per_pull).sum(axis=0)
    return units


def _earned(product: Product, prices: list[FloatArray], units: list[FloatArray]) -> FloatArray:
    cost, net = product.cost[..., None], product.net[..., None]
    return _total([(price - cost[:, c]) * net[:, c] * units[c] for c, price in enumerate(prices)])


def _changes(product: Product, prices: list[FloatArray], start: FloatArray) -> FloatArray:
    """The number of changes from `start`. That of a shared price is counted in the first zone."""
    first = np.arange(len(product.today))[:, None] == 0
    changed = [price != start[:, c, None] for c, price in enumerate(prices)]
    return _total(
        [
            1.0 * (each.any(axis=1, keepdims=True) & first if shared else each)
            for each, shared in zip(changed, product.shared, strict=True)
        ]
    )


def _rows(problem: Problem, m: int, prices: list[FloatArray], units: list[FloatArray]) -> Iterator[Row]:
    for rule in problem.constraints:
        zone = rule.zones[0] if len(rule.zones) == 1 else None
        at = slice(None) if zone is None else slice(zone, zone + 1)
        used = _total([rule.on_price[at, c, None] * price[:, at] for c, price in enumerate(prices)])
        if on_units := bool(rule.on_units.any()):
            used = used + _total([rule.on_units[at, c, None] * sold[:, at] for c, sold in enumerate(units)])
        yield Row(used, rule.allowance, on_units, zone, m if on_units and problem.waives(rule) else None)


def _excused(family: Sequence[Problem], c: int) -> BoolArray:
    """Flag the zones in which a family's cut may lose money by its members' own rules."""
    excused = np.zeros(len(family[0].product.today), dtype=bool)
    for problem in family:
        excused |= problem.product.free[:, c] if problem.excused is None else problem.excused[:, c]
    return excused


def _breaks_gap(problem: Problem, prices: list[FloatArray], c: int) -> BoolArray:
    """Flag the options that break a gap or a match of channel `c`."""
    broken = np.zeros(np.broadcast_shapes(*(price.shape for price in prices)), dtype=bool)
    for rule in problem.constraints:
        if rule.between_channels and rule.on_price[zone := rule.zones[0], c]:
            used = _total([rule.on_price[zone, each] * price[:, zone] for each, price in enumerate(prices)])
            broken[:, zone] |= used > rule.allowance
    return broken
