"""A category's prices as they stand during the search, with the sums that tie its products together."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.blocks import FamilyLadders
from shelfwise.omnichannel.pricing.choices import Choice
from shelfwise.omnichannel.pricing.links import FAMILY, Orders, Range, find_chains, find_families, spread
from shelfwise.omnichannel.pricing.members import Members
from shelfwise.omnichannel.pricing.problem import Problem
from shelfwise.omnichannel.pricing.tables import Others
from shelfwise.omnichannel.pricing.totals import list_totals


class Shelf:
    """It starts at today's prices. Products are numbered, and prices and units are (product, zone, channel)."""

    def __init__(self, members: Members) -> None:
        self.demand, self.pool = members.demand, members.pool
        self.problems = list(members.problems)
        self.products = [problem.product for problem in self.problems]
        self.kept = np.array([product.kept for product in self.products])
        self.prices = self.kept.copy()
        self.dearest = float(self.kept.max())
        self.infeasible: dict[int, str] = {}
        rules = [problem.rules for problem in self.problems]
        self.families = find_families(members.traits, any(each.family_price for each in rules))
        self.family_of = {m: family for family in self.families for m in family}
        packs, tiers = any(each.pack_order for each in rules), any(each.tier_order for each in rules)
        self.orders = Orders(find_chains(members.traits, packs, tiers), self.kept, self.prices)
        self.totals = list_totals(self.pool, self.products, ())
        self.margins: dict[str, float] = {}  # room to leave under a total's limit, by rule
        self.alone = np.array([product.demand.units(product.kept) for product in self.products])  # x
        self._rest = np.array([self.demand.of_rest("units"), self.demand.of_rest("profit")])
        self._usual = np.maximum(self.demand.usual, 1e-300)[:, None]
        self._ladders: dict[tuple[int, ...], tuple[list[list[Choice]], FamilyLadders]] = {}
        self._recount()

    def place(self, members: Sequence[int], prices: FloatArray) -> None:
        """Set some products' prices."""
        for m, its in zip(members, prices, strict=True):
            if not np.array_equal(its, self.prices[m]):
                self.prices[m], self.alone[m] = its, self.products[m].demand.units(its)
                self.orders.moved(m)
                load = self._load(m)
                self._sums += load - self._loads[m]
                self._loads[m] = load

    def give_up(self, m: int, message: str) -> None:
        """Leave a product at today's prices, free of every rule. It still binds its neighbours."""
        product = self.products[m]
        self.place([m], self.kept[[m]])
        self.infeasible[m] = message
        self.problems[m] = replace(
            self.problems[m],
            product=replace(product, free=product.free & False, shared=product.shared & False, forced=None),
            choices=[Choice([z], c, product.kept[[z], c]) for z, c in np.argwhere(product.kept).tolist()],
            constraints=[],
            excused=None,
        )

    def restate_totals(self) -> None:
        """Take the products that were given up out of the category's limits."""
        self.totals = list_totals(self.pool, self.products, self.infeasible)
        self._recount()

    def without(self, m: int, rules: Collection[str]) -> Problem:
        """A product's problem with some rules dropped."""
        problem = self.problems[m]
        return (
            problem
            if m in self.infeasible or set(rules).isdisjoint(problem.names)
            else problem.without(rules)
        )

    def ladders(self, family: Sequence[int], problems: Sequence[Problem]) -> FamilyLadders:
        """A family's ladders under these problems, which are remembered if they are its own."""
        choices = [problem.choices for problem in problems]
        known = self._ladders.get(tuple(family))
        if known and all(one is other for one, other in zip(known[0], choices, strict=True)):
            return known[1]
        ladders = FamilyLadders(problems)
        if all(its is self.problems[m].choices for m, its in zip(family, choices, strict=True)):
            self._ladders[tuple(family)] = choices, ladders
        return ladders

    def others(self, members: Sequence[int] = ()) -> Others:
        """The category without some products."""
        units, profit = (self._sums_but(members)[:2] + self._rest)[..., None]
        return Others(self.demand.sharing, self._usual, units, profit)

    def others_units(self, members: Sequence[int] = ()) -> FloatArray:
        """The other products' weighted units in each total, before sharing, (total, zone)."""
        return self._sums_but(members)[2 : 2 + len(self.totals)]

    def thinning(self) -> FloatArray:
        """The factor on every product's units, (zone,)."""
        return np.broadcast_to(self.others().thinning(np.zeros((1, 1))), self._usual.shape)[:, 0]

    def units(self) -> FloatArray:
        """Expected units."""
        return self.alone * self.thinning()[:, None]

    def objective(self) -> float:
        """The category's profit less caution and the cost of changes."""
        charges = sum(product.charge(its) for product, its in zip(self.products, self.prices, strict=True))
        return float(self.thinning() @ self.others().profit[:, 0] - charges)

    def worth(self, prices: Mapping[int, FloatArray]) -> float:
        """The category's profit if some products had these prices, less their caution."""
        others = self.others(list(prices))
        drawn, earned, doubt = np.zeros_like(others.units), others.profit, 0.0
        for m, its in prices.items():
            product = self.products[m]
            units = product.demand.units(its)
            drawn += units.sum(axis=1, keepdims=True)
            earned = earned + (product.margins(its) * units).sum(axis=1, keepdims=True)
            doubt += product.doubt(its - product.kept).sum()
        return float((others.thinning(drawn) * earned).sum() - doubt)

    def limits(self) -> FloatArray:
        """Each total's limit less its margin."""
        return np.array([total.limit - self.margins.get(total.rule, 0) for total in self.totals])

    def used(self) -> FloatArray:
        """How much of each total is used."""
        return self.others_units() @ self.thinning() + self._sums[2 + len(self.totals) :].sum(axis=1)

    def over(self) -> list[int]:
        """The totals that are broken. Products that keep all their prices are judged on today's units."""
        limits = self.limits()
        return [
            t
            for t in np.flatnonzero(self.used() > limits + 1e-12 * np.abs(limits)).tolist()
            if not self.totals[t].holds_today or (self.prices != self.kept)[self.totals[t].covers].any()
        ]

    def ranges(self, m: int) -> dict[str, Range]:
        """By rule, the limits (zone, channel) that the neighbours' prices put on a product's."""
        found = {rule: Range(*fields) for rule, fields in self.orders.ranges(m).items()}
        if len(family := self.family_of[m]) > 1:
            theirs = self.prices[[other for other in family if other != m]]
            there = (theirs > 0) & (self.kept[m] > 0)
            low, high = (
                np.where(there, theirs, -np.inf).max(axis=0),
                np.where(there, theirs, np.inf).min(axis=0),
            )
            apart = spread(self.kept[family])
            found[FAMILY] = Range(low - apart, low, high, high + apart)
        return found

    def out_of_order(self, m: int) -> dict[str, int]:
        """By rule, how many of a product's prices break it."""
        counts = {rule: int((~each.in_order(self.prices[m])).sum()) for rule, each in self.ranges(m).items()}
        return {rule: count for rule, count in counts.items() if count}

    def _sums_but(self, members: Sequence[int]) -> FloatArray:
        return self._sums - self._loads[list(members)].sum(axis=0)

    def _recount(self) -> None:
        self._loads = np.array([self._load(m) for m in range(len(self.products))])
        self._sums = self._loads.sum(axis=0)

    def _load(self, m: int) -> FloatArray:
        """A product's part of each sum, (sum, zone): x, its profit, and each total's units and other terms."""
        product, prices, units = self.products[m], self.prices[m], self.alone[m]
        parts = [
            units,
            product.margins(prices) * units,
            *(total.on_units[m] * units for total in self.totals),
        ]
        load = np.sum([*parts, *(total.on_price[m] * prices for total in self.totals)], axis=2)
        load[len(parts) :, 0] += [total.on_changes * product.changes(prices) for total in self.totals]
        return load
