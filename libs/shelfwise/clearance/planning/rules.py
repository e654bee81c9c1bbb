"""The business rules of a clearance."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.parameters import Parameters


class Rules(Parameters):
    """The limits within which `plan_markdowns` plans one product group.

    Whatever the fields say, prices come from the ladder, keep their order and never rise, and articles that
    share a price keep sharing one. Each field is described below. An unknown field or a bad value raises
    pydantic's ValidationError.
    """

    max_price_points: PositiveInt | Annotated[tuple[PositiveInt, ...], Field(min_length=1)] = 6
    """The most prices that a group may show in a week. A list gives it from week 1 on, and its last value stands."""
    min_stock_per_price: NonNegativeFloat | Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1)] = 0
    """The fewest units at each price at the start of a week, unless it is the group's only one. It may be a list."""
    min_stock_waived_weeks: int = Field(2, ge=0)
    """The number of final weeks in which the minimum stock does not apply."""
    min_first_markdown: float = Field(0.2, ge=0, lt=1)
    """The least share off the regular price in week 1, or as near to it as the ladder and the floors allow."""
    max_leftover_share: float | None = Field(None, ge=0, le=1)
    """The largest share of today's stock that may be expected to remain at the end."""
    no_change_weeks: tuple[PositiveInt, ...] = ()
    """Weeks (1 is the first) in which no price moves. The cap and the minimum stock are waived in them."""
    locked_prices: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Prices fixed to the end, by article. A lock also holds the articles that share its price today."""
    locked_weeks: dict[str, dict[PositiveInt, PositiveFloat]] = Field(default_factory=dict)
    """Prices fixed for single weeks, by article and week. Earlier prices are no lower, and later ones no higher."""
    never_below_cost: bool = False
    """Whether an article's unit_cost is a floor for its price, as its min_price always is."""
    relabel_cost: float = Field(0, ge=0)
    """What it costs to change the price of one unit in stock."""


def by_week(value: float | tuple[float, ...], weeks: IntArray) -> FloatArray:
    """A rule's value in each of these weeks."""
    values = np.atleast_1d(np.asarray(value, float))
    return values[np.minimum(weeks, len(values)) - 1]


# A released name, which keeps working.
MarkdownRules = Rules
