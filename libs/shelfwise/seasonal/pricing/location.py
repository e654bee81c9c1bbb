"""An item in one location, and the price changes that the rules allow it."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
import pandas as pd

from shelfwise.errors import Infeasible, InputError
from shelfwise.ladders import HAIR
from shelfwise.seasonal.pricing.moves import Moves, build_moves
from shelfwise.seasonal.pricing.rules import Rules

_OPTIONAL = ("unit_cost", "holding_cost", "locked_price")


@dataclass(frozen=True)
class Location:
    """A row of `items`."""

    location_id: str
    list_price: float
    on_hand: float
    salvage_value: float
    min_price: float
    current_price: float
    changes: int
    periods_since_change: int
    sold: float
    unit_cost: float = math.nan
    holding_cost: float = math.nan  # of one unit that is left at the end of a period
    locked_price: float = math.nan  # for the coming period

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in ("location_id", "min_price") or (name in _OPTIONAL and math.isnan(value)):
                continue
            if not math.isfinite(value) or (name.endswith("price") and value < 0.005):
                raise InputError(f"Location {self.location_id}: {name} is {value}. Correct it.")

    @property
    def stock(self) -> int:
        return max(int(self.on_hand), 0)

    @property
    def cents(self) -> int:
        return round(100 * self.current_price)

    @property
    def holding(self) -> float:
        return 0.0 if math.isnan(self.holding_cost) else self.holding_cost

    def floor(self, rules: Rules) -> float:
        """Its own lowest price, or NaN."""
        if rules.never_below_cost and math.isnan(self.unit_cost):
            raise InputError(
                f'items: column "unit_cost" is empty in {self.location_id}, and rules.never_below_cost needs it.'
            )
        return float(np.fmax(self.min_price, self.unit_cost)) if rules.never_below_cost else self.min_price


def read_locations(items: pd.DataFrame) -> list[Location]:
    """The rows of `items`, in order."""
    names = [field.name for field in fields(Location) if field.name not in _OPTIONAL]
    if missing := [name for name in names if name not in items.columns]:
        raise InputError(f"The items lack {', '.join(missing)}. Add these columns.")
    columns = [items[name].tolist() for name in names]
    columns += [
        items[name].to_numpy(float, na_value=math.nan).tolist() if name in items else [math.nan] * len(items)
        for name in _OPTIONAL
    ]
    return [Location(*row) for row in zip(*columns, strict=True)]


@lru_cache(maxsize=1024)
def _allowed(
    cents: tuple[int, ...], rungs: tuple[int, ...], never_rising: bool, step: float
) -> tuple[tuple[int, ...], ...]:
    """For each of `cents`, the positions of those that it may change to, from the highest down."""
    targets = [(i, price) for i, price in enumerate(cents) if price in rungs][::-1]
    return tuple(
        tuple(
            i
            for i, to in targets
            if (to < at if never_rising else to != at) and abs(to - at) <= step * at + HAIR
        )
        for at in cents
    )


def moves_for(
    location: Location,
    cents: list[int],
    rungs: tuple[int, ...],
    bounds: tuple[int, int],
    periods: int,
    rules: Rules,
    opening: int | None = None,
) -> Moves:
    """Build the location's graph of moves over the ascending prices `cents`. Only the `rungs` can be moved to.

    `opening` fixes the coming period's cents.
    """
    allowed = _allowed(tuple(cents), rungs, rules.never_rising, rules.max_step or math.inf)
    current = cents.index(location.cents)
    left = None if rules.max_changes is None else max(rules.max_changes - int(location.changes), 0)
    gap = rules.min_periods_between_changes
    wait = max(gap - int(location.periods_since_change), 0) if location.changes and gap > 1 else 0
    must_leave = location.cents > bounds[1] or (location.cents < bounds[0] and not rules.never_rising)
    if must_leave and left != 0 and wait == 0 and not allowed[current]:
        raise Infeasible(
            f"Location {location.location_id}: {location.current_price:.2f} is outside the bounds "
            f"{bounds[0] / 100:.2f} to {bounds[1] / 100:.2f}, and max_step reaches no price of the ladder. "
            "Raise max_step, or correct today's price."
        )
    if left is not None and left >= periods:
        left = None
    first = None if opening is None else cents.index(opening)
    return build_moves(
        allowed, current, must_leave=must_leave, changes_left=left, wait=wait, gap=gap, opening=first
    )
