"""The prices open to locations that share one price, which is usually a single location."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.errors import Infeasible
from shelfwise.ladders import from_cents
from shelfwise.seasonal.pricing.location import Location, moves_for, read_locations
from shelfwise.seasonal.pricing.moves import Moves
from shelfwise.seasonal.pricing.rules import Rules, ladder, price_bounds


@dataclass(frozen=True)
class Choices:
    selling: Sequence[Location]
    rules: Rules
    list_price: float
    bounds: tuple[int, int]
    rungs: tuple[int, ...]  # the cents that a price may move to
    cents: list[int]  # ascending: all that may be charged
    sold: float  # so far, in the locations that have sold out too
    bought: float

    @classmethod
    def of(
        cls, group: Sequence[Location], selling: Sequence[Location], rules: Rules, also: Collection[int] = ()
    ) -> Self:
        """`also` are cents to be charged whether or not the rules allow them."""
        limits = [price_bounds(each.list_price, each.floor(rules), rules) for each in selling]
        bounds = max(floor for floor, _ in limits), min(ceiling for _, ceiling in limits)
        list_price = min(each.list_price for each in selling)
        try:
            rungs = ladder(list_price, *bounds, rules)
        except Infeasible as error:
            place = f"Location {selling[0].location_id}" if len(selling) == 1 else "Under one_price"
            raise Infeasible(f"{place}: {error}") from None
        today = {*also, *(each.cents for each in selling)}
        cents = sorted(today | {rung for rung in rungs if rung < max(today) or not rules.never_rising})
        sold = sum(max(each.sold, 0) for each in group)
        return cls(selling, rules, list_price, bounds, rungs, cents, sold, sold + sum(e.stock for e in group))

    @property
    def prices(self) -> FloatArray:
        return from_cents(self.cents)

    def moves(self, location: Location, periods: int, opening: int | None = None) -> Moves:
        return moves_for(location, self.cents, self.rungs, self.bounds, periods, self.rules, opening)

    def allowed_today(self) -> FloatArray:
        """The ascending prices that every location may charge in the coming period."""
        graphs = [self.moves(each, 1) for each in self.selling]
        allowed = [{int(moves.rung[to]) for to in moves.successors[0] if to >= 0} for moves in graphs]
        return self.prices[sorted(set.intersection(*allowed))]


def free_to_move(items: pd.DataFrame, rules: Rules) -> Iterator[tuple[Choices, FloatArray]]:
    """Each group of `items` that has stock and no locked price, with what it may charge in the coming period."""
    stocked = [each for each in read_locations(items) if each.stock]
    for group in [stocked] if rules.one_price and stocked else [[each] for each in stocked]:
        if not any(each.locked_price > 0 for each in group):
            with suppress(Infeasible):
                choices = Choices.of(group, group, rules)
                yield choices, choices.allowed_today()
