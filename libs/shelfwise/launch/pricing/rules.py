"""The merchant's limits on first prices."""

from typing import Literal

from pydantic import Field

from shelfwise.ladders import Money
from shelfwise.parameters import Parameters


class Rules(Parameters):
    """The limits within which `price_group` may change a price.

    Keeping the current price is always allowed. Amounts are in the retailer's currency. Each field is
    described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    objective: Literal["revenue", "margin"] = "revenue"
    """What to maximise. Margin needs a unit_cost for every style."""

    step: Money = Field(default=5.0, gt=0)
    """Prices move from the current one in multiples of this amount."""

    endings: tuple[Money, ...] = ()
    """Each step is shortened to end in one of these: [0.99], [4.90, 9.90], or [80] for 1980 and 2080 yen."""

    min_discount: float = Field(default=0.2, ge=0, lt=1)
    """A raised price is still at least this share off MSRP."""

    max_increase: Money = 15.0
    """The largest rise is the greater of this amount and max_increase_share of the current price."""

    max_increase_share: float = Field(default=0.15, ge=0, le=10)
    """The largest rise as a share of the current price, where that is more than max_increase."""

    low_price: Money = 50.0
    """A style now priced below this rises by at most low_price_max_increase. 0 turns the rule off."""

    low_price_max_increase: Money = 5.0
    """The largest rise for a style now priced below low_price."""

    below_competitor: bool = True
    """Never raise a price to or above the competitor's."""

    max_decrease_share: float = Field(default=0.0, ge=0, lt=1)
    """The largest cut, as a share of the current price; 0 allows none. No cut goes below the unit cost."""

    locked_styles: tuple[str, ...] = ()
    """Styles that keep their price. They still count towards their group's mean price."""


# A released name, which keeps working.
PriceRules = Rules
