"""The settings of the launch demand model."""

from typing import Literal

from pydantic import Field

from shelfwise.parameters import Parameters


class DemandSettings(Parameters):
    """How `fit_department` learns the demand for new styles from past events.

    Each field is described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    model: Literal["auto", "semiparametric", "bagged_trees"] = "auto"
    """The model that chooses prices. `auto` takes bagged trees only where they clearly predict the effect
    of price better on held-out events."""

    lost_sales: Literal["shrunken", "ratio"] = "shrunken"
    """How demand after a sell-out is estimated. `ratio` is the paper's, and overreacts to early sell-outs."""

    trees: int = Field(100, ge=1, le=1000)
    """The number of bagged trees."""

    min_styles: int = Field(100, ge=20)
    """A department with fewer past offers keeps its current prices."""

    min_price_variation: float = Field(0.03, ge=0, le=1)
    """Prices stay unless those of otherwise similar past styles varied by this share (a standard deviation)."""

    min_elasticity: float = Field(0.5, ge=0)
    """Without price tests, prices stay if history shows an elasticity under this. Retail demand is seldom so flat,
    so the margin also grows as the elasticity falls below 1.3. Use 0 for neither."""

    caution: float = Field(0.3, ge=0, le=3)
    """A change must still pay with the elasticity this many standard deviations against it."""

    repeats: Literal["apart", "alike"] = "apart"
    """`apart` learns the price response from styles' first exposures, and changes only their prices. `alike` treats
    a style that was in an earlier event as new."""

    elasticity_margin: float = Field(0.2, ge=0, le=5)
    """Added to the estimated elasticity for price rises. Merchants charge more for styles that they can see are
    better, which makes history understate what a rise costs. Price tests reduce it. Use 0 if all prices were random."""
