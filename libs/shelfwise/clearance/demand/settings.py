"""The settings of the clearance demand model."""

from typing import Literal

from pydantic import Field

from shelfwise.parameters import Parameters


class DemandSettings(Parameters):
    """How `fit_country` and `fit_group` estimate clearance demand.

    Each field is described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    estimator: Literal["dynamic", "paper"] = "dynamic"
    """`dynamic` follows each article's drifting level in unit counts; `paper` is the two-stage regression."""

    prior_elasticity: float = Field(default=-2.0, ge=-10, le=-0.2)
    """The lasting price elasticity assumed until the country's own markdowns say otherwise."""

    prior_elasticity_error: float = Field(default=0.6, gt=0, le=5)
    """How far off that assumption may be, as a standard deviation."""

    forecast: Literal["averaged", "point"] = "averaged"
    """`averaged` plans on demand averaged over its doubt; `point` on the estimate, with a straight price response."""

    full_display: float = Field(default=3.0, gt=0)
    """Units for each size in each store, on average, below which an article's assortment counts as broken."""
