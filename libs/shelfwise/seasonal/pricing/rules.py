"""The business rules of in-season prices, and the ladder of prices that they allow."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from shelfwise.arrays import IntArray
from shelfwise.errors import Infeasible
from shelfwise.ladders import Money, cents_down, cents_up, down_to_ending, has_ending, to_cents, up_to_ending
from shelfwise.parameters import Parameters

Share = Annotated[float, Field(gt=0, le=1)]
DEFAULT_STEP = 0.05


class Rules(Parameters):
    """The limits within which `price_item` may change a price during the season.

    Today's price may stay even if it is not on the ladder. A price outside the bounds moves back inside them
    as soon as the limits on changes allow. The exception is a price below the floor under `never_rising`,
    which stays where it is.

    Each field is described below. An unknown field, a bad value or fields that contradict each other raise
    pydantic's ValidationError.
    """

    lowest_share: Share = 0.3
    """The lowest price, as a share of list. An item's min_price also holds."""
    highest_share: Share = 1.0
    """The highest price, as a share of list."""
    never_rising: bool = True
    """Whether a cut is final."""
    ladder_shares: tuple[Share, ...] = ()
    """The shares of list that a price may move to. With no ladder given, steps of 5% of list."""
    ladder_prices: tuple[Annotated[Money, Field(gt=0)], ...] = ()
    """The allowed prices as amounts, instead of ladder_shares."""
    endings: tuple[Money, ...] = ()
    """The endings that a new price may have, such as 0.99. Shares of list are rounded down to them."""
    max_step: Share | None = None
    """The largest change, as a share of the price before it."""
    max_changes: int | None = Field(None, ge=0)
    """The most changes in a season, those already made included."""
    min_periods_between_changes: int = Field(1, ge=1)
    """The periods for which a new price stays."""
    one_price: bool = False
    """Whether an item has the same price in all the locations that have stock."""
    sell_through_target: Share | None = None
    """The share of the season's units expected to sell: in each location, or over all under one_price."""
    never_below_cost: bool = False
    """Whether an item's unit_cost is a floor for its price, as its min_price always is."""
    relabel_cost: float = Field(0, ge=0)
    """What it costs to change the price of one unit in stock."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lowest_share > self.highest_share:
            raise ValueError("lowest_share is above highest_share")
        if self.ladder_shares and self.ladder_prices:
            raise ValueError("give ladder_shares or ladder_prices, not both")
        return self


def price_bounds(list_price: float, min_price: float, rules: Rules) -> tuple[int, int]:
    """Return the lowest and highest allowed price in cents. A `min_price` of NaN sets no limit."""
    floor = np.fmax(rules.lowest_share * list_price, min_price)
    ceiling = rules.highest_share * list_price
    return max(1, int(cents_up(100 * floor))), int(cents_down(100 * ceiling))


@lru_cache(maxsize=1024)
def ladder(list_price: float, floor: int, ceiling: int, rules: Rules) -> tuple[int, ...]:
    """The ascending cents that a price may move to."""
    if floor > ceiling:
        raise Infeasible(
            f"min_price and lowest_share ask for at least {floor / 100:.2f}, but list_price and "
            f"highest_share allow at most {ceiling / 100:.2f}. Lower the first or raise the second."
        )
    rungs: IntArray
    if rules.ladder_prices:
        rungs = to_cents(rules.ladder_prices)
    else:
        shares = np.array(rules.ladder_shares or np.arange(1, 0.01, -DEFAULT_STEP))
        shares = shares[(shares > rules.lowest_share - 1e-9) & (shares < rules.highest_share + 1e-9)]
        rungs = np.minimum(cents_up(100 * shares * list_price).astype(np.int64), ceiling)
        rungs = rungs[rungs >= floor] if rules.ladder_shares else np.r_[floor, rungs[rungs > floor], ceiling]
        lower = down_to_ending(rungs, rules.endings)
        rungs = np.where(lower >= floor, lower, up_to_ending(rungs, rules.endings))
    rungs = rungs[(rungs >= floor) & (rungs <= ceiling) & has_ending(rungs, rules.endings)]
    if not len(rungs):
        raise Infeasible(
            f"The ladder and endings leave no price between {floor / 100:.2f} (min_price, lowest_share) and "
            f"{ceiling / 100:.2f} (highest_share). Add a price, or widen the bounds."
        )
    return tuple(np.unique(rungs).tolist())


# A released name, which keeps working.
SeasonRules = Rules
