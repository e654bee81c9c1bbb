"""The business rules of a clearance."""

from pydantic import Field, PositiveFloat, PositiveInt

from shelfwise.parameters import Parameters


class Rules(Parameters):
    """The limits within which `plan_markdowns` plans one product group.

    Whatever the fields say, prices come from the ladder, keep their order and never rise, and articles that
    share a price keep sharing one. Each field is described below. An unknown field or a bad value raises
    pydantic's ValidationError.
    """

    max_price_points: int = Field(6, ge=1)
    """The most prices that a group may show in a week."""
    min_stock_per_price: float = Field(0, ge=0)
    """The fewest units in stock at each price at the start of a week, unless it is the group's only price."""
    min_stock_waived_weeks: int = Field(2, ge=0)
    """The number of final weeks in which the minimum stock does not apply."""
    min_first_markdown: float = Field(0.2, ge=0, lt=1)
    """The least share off the regular price in week 1, or as near to it as the ladder goes."""
    max_leftover_share: float | None = Field(None, ge=0, le=1)
    """The largest share of today's stock that may be expected to remain at the end."""
    no_change_weeks: tuple[PositiveInt, ...] = ()
    """Weeks (1 is the first) in which no price moves. The cap and the minimum stock are waived in them."""
    locked_prices: dict[str, PositiveFloat] = Field(default_factory=dict)
    """Prices fixed to the end, by article. A lock also holds the articles that share its price today."""


# A released name, which keeps working.
MarkdownRules = Rules
