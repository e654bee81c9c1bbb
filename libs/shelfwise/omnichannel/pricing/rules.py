"""The business rules of omnichannel pricing (the paper's 5.2 to 5.9 and section 9.1)."""

from typing import Literal, Self

from pydantic import Field, model_validator

from shelfwise.ladders import Money
from shelfwise.parameters import Parameters


class Scope(Parameters):
    """The channels and zones that a rule applies to. Those that a product lacks are ignored."""

    channels: tuple[str, ...] = ()
    """The channels that the rule applies to; all of them if empty."""
    zones: tuple[str, ...] = ()
    """The zones that the rule applies to; all of them if empty."""


class VolumeGoal(Scope):
    """A floor under the units sold in some channels and zones (5.6)."""

    share_of_today: float = Field(1.0, ge=0)
    """Least units, as a multiple of those expected at today's prices."""
    units: float = Field(0.0, ge=0)
    """Least units over the horizon. The higher of the two floors applies."""


class Limits(Parameters):
    """A floor, a ceiling or both."""

    at_least: float | None = None
    """The floor, if any."""
    at_most: float | None = None
    """The ceiling, if any."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("give at_least, at_most or both")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise ValueError("at_least is above at_most")
        return self


class ChannelGap(Limits):
    """Limits on `channel`'s price less `ratio` times `other`'s, in each zone that has both (5.7)."""

    channel: str
    """The channel whose price is limited."""
    other: str
    """The channel that it is compared with."""
    ratio: float = Field(1.0, gt=0)
    """The multiple of the other price. With at_least 0, a ratio of 0.8 allows up to 20% off. With at_most 0,
    a ratio of 2 keeps a double pack from costing more than two singles."""

    @model_validator(mode="after")
    def _two_channels(self) -> Self:
        if self.channel == self.other:
            raise ValueError("channel and other must differ")
        return self


class CompetitorBound(Scope, Limits):
    """Limits on a price as a multiple of the competitor's, wherever that is known (5.8)."""


class Term(Scope):
    """A weight times the sum of some prices, or of their expected units."""

    of: Literal["price", "units"] = "price"
    """What is summed."""
    weight: float = 1.0
    """What the sum is multiplied by."""


class LinearRule(Limits):
    """Limits on a sum of terms (5.2, 5.3). It does not apply to a product that lacks one of the terms."""

    name: str = Field(min_length=1)
    """What reports and messages call the rule."""
    terms: tuple[Term, ...] = Field(min_length=1)
    """The terms to add up."""


class Rules(Parameters):
    """The limits within which `price_product` and `price_category` set prices.

    Each field is described below, and a nested rule may be given as a dict. An unknown field or a bad value
    raises pydantic's ValidationError.
    """

    horizon_weeks: int = Field(8, ge=1, le=52)
    """Weeks for which the prices will stand."""
    endings: tuple[Money, ...] = (0.99,)
    """Endings that a new price may have; any if empty. Today's price may stay whatever its ending."""
    beyond_range_seen: float = Field(0.0, ge=0, lt=1)
    """How far a new price may lie outside the range seen, as a share of the range's nearer end."""
    min_volume: float | None = Field(1.0, ge=0)
    """Least total units, as a multiple of those expected at today's prices; null for no floor."""
    max_mean_price: float | None = Field(1.0, gt=0)
    """A cap on the mean price, as a multiple of today's. Prices are averaged by channel, then over channels."""
    volume_goals: tuple[VolumeGoal, ...] = ()
    """Floors under the units of some channels or zones."""
    gaps: tuple[ChannelGap, ...] = ()
    """Price gaps and pack ratios between channels."""
    match_prices: Literal["never", "always", "if_cheap"] = "never"
    """Whether all channels of a zone must have the same price."""
    match_threshold: float = Field(0.01, ge=0, le=1)
    """With if_cheap, the largest share of profit to give up for matching."""
    competitor_bounds: tuple[CompetitorBound, ...] = ()
    """Limits on prices as multiples of the competitor's."""
    min_margin: float | None = Field(None, lt=1)
    """Least (price - cost) / price."""
    min_change: float = Field(0.0, ge=0, lt=1)
    """Smallest change worth making, as a share of today's price."""
    linear_rules: tuple[LinearRule, ...] = ()
    """Any other linear limits on prices and units."""
    fixed_channels: tuple[str, ...] = ()
    """Channels that keep today's prices: [store] reprices online alone."""
    zoned_channels: tuple[str, ...] = ("store",)
    """Channels priced by zone. Each of the others has one price for all zones."""
    max_ladder: int = Field(32, ge=4, le=1000)
    """A range with more allowed prices than this is thinned to about so many."""
    max_step: float | None = Field(0.15, ge=0)
    """Largest change, as a share of today's price; null for no limit."""
    cut_below_cost: bool = False
    """Whether a price may be cut to below cost. One that is below cost today may always stay or rise."""
    offsetting_cuts: bool = False
    """Whether a cut may lose money only to make room for a rise under the volume or mean-price rules."""
    min_share_of_today: float | None = Field(None, gt=0)
    """A floor under each price, as a multiple of today's; null for none."""
    max_share_of_today: float | None = Field(None, gt=0)
    """A ceiling on each price, as a multiple of today's; null for none."""
    price_limits: bool = True
    """Whether each product's own min_price and max_price apply."""
    totals_by: Literal["product", "category"] = "product"
    """Whether min_volume and max_mean_price apply to each product, or to a category's products together."""
    max_changes: int | None = Field(None, ge=0)
    """The most prices that may change; null for no limit. A channel with one price for all zones counts once."""
    family_price: bool = True
    """Whether a family's products of one pack size have one price in each zone and channel."""
    pack_order: bool = True
    """Whether a larger pack must be no dearer a unit, within a family or else within a brand and tier."""
    tier_order: bool = True
    """Whether a lower tier must be no dearer than a higher one, among products of one pack size."""

    @model_validator(mode="after")
    def _shares_ordered(self) -> Self:
        if (self.min_share_of_today or 0) > (self.max_share_of_today or float("inf")):
            raise ValueError("min_share_of_today is above max_share_of_today")
        return self


# A released name, which keeps working.
ChannelRules = Rules
