"""The two sets of prices between which a category's coin is tossed.

A category has one coin for all its tests. Tests take sales from each other and share rules, so with a coin each,
every combination would have to obey the rules.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.category import CELL
from shelfwise.omnichannel.demand.doubt import Doubt
from shelfwise.omnichannel.demand.model import NEW_CELL, ON_PROMOTION
from shelfwise.omnichannel.pricing.category import CategoryPrices
from shelfwise.omnichannel.pricing.constraints import Constraint, list_constraints, matching
from shelfwise.omnichannel.pricing.links import Range
from shelfwise.omnichannel.pricing.members import Members, read_members
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise.omnichannel.pricing.shelf import Shelf


def opened(cells: pd.DataFrame, rows: BoolArray, planned: FloatArray, size: float) -> pd.DataFrame:
    """The cells, with `rows` free of the limits that come from a lack of evidence: holds, reach and the range seen."""
    free = rows & ~cells["hold"].isin([NEW_CELL, ON_PROMOTION]).to_numpy()
    return cells.assign(
        hold=np.where(free, np.array(None), cells["hold"]),
        reach=np.where(free, 1.0, cells.get("reach", 1.0)),
        lowest_seen=np.where(free, np.maximum(planned * (1 - 2 * size), 0.01), cells["lowest_seen"]),
        highest_seen=np.where(free, planned * (1 + 2 * size), cells["highest_seen"]),
    )


class Side:
    """One side's prices, and what they sell by the estimate and in each draw for valuing."""

    def __init__(self, members: Members, doubt: Doubt, planned: FloatArray, infeasible: list[int]) -> None:
        self.members, self.doubt, self.shelf = members, doubt, Shelf(members)
        self.shelf.place(range(len(planned)), planned)
        for m in infeasible:
            self.shelf.give_up(m, "")
        self.shelf.restate_totals()
        self.valued = planned.copy()  # the prices that `alone` is of
        self.alone = np.array([self._alone(m) for m in range(len(planned))])  # (product, zone, channel, draw)

    def _alone(self, m: int) -> FloatArray:
        """The estimate's units go first."""
        name, at, prices = self.members.names[m], self.members.places[m], self.shelf.prices[m]
        own = np.where(self.doubt.demand.products[name].offered, prices[at], 1.0)
        drawn = self.doubt.valued_alone(name, own)
        units = np.zeros((*prices.shape, 1 + len(drawn)))
        units[at[0], at[1], 1:] = drawn.transpose(1, 2, 0)
        units[..., 0] = self.shelf.alone[m]
        return units

    def thinning(self) -> FloatArray:
        """(zone, draw) the factor on `alone`, which is brought up to date."""
        for m in np.flatnonzero((self.valued != self.shelf.prices).any(axis=(1, 2))).tolist():
            self.alone[m], self.valued[m] = self._alone(m), self.shelf.prices[m]
        drawn = self.alone[..., 1:].sum(axis=(0, 2))
        return np.c_[self.shelf.thinning(), self.doubt.thinning(drawn.T).T]

    def units(self) -> tuple[FloatArray, FloatArray]:
        """(product, zone, channel) by the estimate, and as a run would publish them."""
        thinning = self.thinning()
        published = np.einsum("mzcd,zd->mzc", self.alone[..., 1:], thinning[:, 1:]) / (thinning.shape[1] - 1)
        return self.shelf.units(), published


class Coin:
    """It starts with the plan on both sides. Arrays are (product, zone, channel), unless they say otherwise."""

    def __init__(
        self,
        cells: pd.DataFrame,
        doubt: Doubt,
        rules: Mapping[str, Rules],
        plan: CategoryPrices,
        size: float,
        limit: int | None,
    ) -> None:
        self.size, self.limit = size, limit
        lines = cells[CELL].merge(plan.lines[[*CELL, "price", "current_units"]], on=CELL, how="left")
        priced = lines["price"].notna().to_numpy()
        self.by_row = lines["price"].fillna(cells["current_price"].round(2)).to_numpy(float)
        self.members = read_members(opened(cells, priced, self.by_row, size), doubt.demand, rules, 0.0, None)
        self.held = self.laid_out(cells["hold"].notna().to_numpy(float)) > 0
        self.planned = self.laid_out(self.by_row)
        if (stuck := self.as_rows(self._cannot_stay() & self.held)).any():
            cells = opened(cells, priced & ~stuck, self.by_row, size)
            self.members = read_members(cells, doubt.demand, rules, 0.0, None)
        self.products = [problem.product for problem in self.members.problems]
        self.infeasible = [m for m, name in enumerate(self.members.names) if name in plan.infeasible]
        self.planned[self.infeasible] = np.array([each.kept for each in self.products])[self.infeasible]
        self.sides = [Side(self.members, doubt, self.planned, self.infeasible) for _ in range(2)]
        shelf = self.sides[0].shelf
        self.margins = np.array(
            [its.margins(at) for its, at in zip(self.products, self.planned, strict=True)]
        )
        self.units = self.sides[0].units()[1]
        self._costs = np.array([each.cost for each in self.products])
        self._net = np.array([each.net for each in self.products])
        self._changed = np.array(
            [each.decided & (at != each.ticket) for each, at in zip(self.products, self.planned, strict=True)]
        )
        self._shared = np.array([each.shared for each in self.products])
        self._in_order = [
            {rule: Range(*ends).in_order(at) for rule, ends in shelf.orders.ranges(m).items()}
            for m, at in enumerate(self.planned)
        ]
        self._before = self.laid_out(lines["current_units"].fillna(0).to_numpy(float))
        self._rules = [self._constraints(m) for m in range(len(self.planned))]
        self.planned_profit = float(np.vdot(self.margins, self.units))  # net of tax
        self.cost = 0.0  # what the toss is expected to lose of it
        self.moved = np.zeros(self.planned.shape, bool)

    def laid_out(self, values: FloatArray) -> FloatArray:
        """From a value for each row of the cells."""
        found = np.zeros((len(self.members.names), *self.members.problems[0].product.today.shape))
        for its, rows, problem in zip(found, self.members.rows, self.members.problems, strict=True):
            its[problem.product.cells] = values[rows]
        return found

    def as_rows(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `laid_out`."""
        found = np.zeros(len(self.by_row), values.dtype)
        for its, rows, problem in zip(values, self.members.rows, self.members.problems, strict=True):
            found[rows] = its[problem.product.cells]
        return found

    def changes(self) -> int:
        """Every tested price counts, as the next run must be able to put them all back."""
        counts = (self._changed | self.moved).sum(axis=1)
        return int(np.where(self._shared, counts > 0, counts).sum())

    def add(self, heads: FloatArray, tails: FloatArray, most_cost: float = np.inf) -> bool:
        """Add the prices that differ between these, less those that an order or a gap forbids or that a test has.

        Nothing is added if either side would break another rule, or if all the tests would cost over `most_cost`.
        """
        earlier = self.moved
        moving = (heads != tails) & ~earlier
        while moving.any():
            self._place(earlier | moving, heads, tails, moving)
            wrong = moving & np.any([self._blocked(side.shelf, moving) for side in self.sides], axis=0)
            if not wrong.any():
                break
            moving = moving & ~self._with_their_ties(wrong)
        if moving.any() and (self.limit is None or self.changes() <= self.limit):
            movers = np.flatnonzero(moving.any(axis=(1, 2))).tolist()
            if all(self._prices_hold(side.shelf, movers) for side in self.sides):
                units = [side.units() for side in self.sides]
                cost = self.planned_profit - sum(map(self.earned, self.sides, (its[1] for its in units))) / 2
                if cost <= most_cost and all(map(self._volumes_hold, self.sides, units)):
                    self.cost = cost
                    return True
        self._place(earlier, heads, tails, np.zeros_like(earlier))
        return False

    def earned(self, side: Side, units: FloatArray) -> float:
        """A side's profit on these units, net of tax."""
        return float(np.vdot((side.shelf.prices - self._costs) * self._net, units))

    def clear(self) -> None:
        """Put the plan back on both sides."""
        self.cost, none = 0.0, np.zeros_like(self.moved)
        self._place(none, self.planned, self.planned, none)

    def _place(self, moved: BoolArray, heads: FloatArray, tails: FloatArray, new: BoolArray) -> None:
        for side, prices in zip(self.sides, (heads, tails), strict=True):
            prices = np.where(new, prices, np.where(moved, side.shelf.prices, self.planned))
            differing = np.flatnonzero((prices != side.shelf.prices).any(axis=(1, 2))).tolist()
            side.shelf.place(differing, prices[differing])
        self.moved = moved

    def _cannot_stay(self) -> BoolArray:
        """Flag the prices that only a hold excuses, such as one under a floor."""
        found = np.zeros_like(self.held)
        for its, planned, problem in zip(found, self.planned, self.members.problems, strict=True):
            for choice in problem.choices:
                at = choice.zones, choice.channel
                its[at] = choice.forced_by is not None or np.ptp(planned[at]) > 0
        return found

    def _constraints(self, m: int) -> list[Constraint]:
        problem = self.members.problems[m]
        if m in self.infeasible:
            return []
        rules = list_constraints(problem.product, problem.rules, self._before[m])
        wanted = problem.rules.match_prices
        if wanted == "always" or (wanted == "if_cheap" and problem.with_matching().matched(self.planned[m])):
            rules += matching(problem.product)
        return rules

    def _blocked(self, shelf: Shelf, moving: BoolArray) -> BoolArray:
        """Flag the prices that break an order, a gap or a match, or undo an order that the plan keeps."""
        found = np.zeros_like(moving)
        for m in np.flatnonzero(moving.any(axis=(1, 2))).tolist():
            prices = shelf.prices[m]
            for rule, ends in shelf.orders.ranges(m).items():
                limits = Range(*ends)
                found[m] |= ~limits.allows(prices) | (self._in_order[m][rule] & ~limits.in_order(prices))
            for each in self._rules[m]:
                if each.between_channels and each.excess(prices, prices) > 0:
                    found[m] |= each.on_price != 0
        return found

    def _with_their_ties(self, flags: BoolArray) -> BoolArray:
        """And the prices that must equal them: their families', and the other zones' in a one-price channel."""
        found = flags.copy()
        for family in {tuple(self.sides[0].shelf.family_of[m]) for m in np.nonzero(flags)[0].tolist()}:
            own = flags[list(family)].any(axis=0)
            found[list(family)] = own | (own.any(axis=0) & self._shared[list(family)].any(axis=0))
        return found

    def _prices_hold(self, shelf: Shelf, movers: Sequence[int]) -> bool:
        """The limits on sums of prices alone, which need no forecast."""
        return all(
            each.excess(shelf.prices[m], shelf.prices[m]) <= 0
            for m in movers
            for each in self._rules[m]
            if not (each.between_channels or each.on_units.any())
        ) and all(shelf.totals[t].on_changes for t in shelf.over())

    def _volumes_hold(self, side: Side, forecasts: Sequence[FloatArray]) -> bool:
        """Of every product, since a test takes sales from its neighbours."""
        shelf = side.shelf
        changed = (shelf.prices != shelf.kept).any(axis=(1, 2))
        for total in shelf.totals:
            if total.rule == "min_volume" and (changed[total.covers].any() or not total.holds_today):
                least = (shelf.pool.min_volume or 0) * np.vdot(total.on_units, self._before)
                if np.vdot(total.on_units, forecasts[1]) > least + 1e-9 * abs(least):
                    return False
        for m, rules in enumerate(self._rules):
            prices, problem = shelf.prices[m], shelf.problems[m]
            for each in rules:
                if each.between_channels or all(each.excess(prices, units[m]) <= 0 for units in forecasts):
                    continue
                today = each.excess(shelf.kept[m], self._before[m]) <= 0
                forced = each.rule == "min_volume" and (prices == problem.product.least_moved).all()
                if not (today and (forced or not changed[m])):
                    return False
        return True
