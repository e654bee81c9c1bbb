"""The settings of the seasonal demand model."""

from pydantic import Field

from shelfwise.parameters import Parameters


class ConfiguredPrior(Parameters):
    """A merchant's expectation, for a category whose past seasons cannot supply one."""

    sell_through: float = Field(default=0.6, gt=0, le=10)
    """The season's demand at list price, as a share of the opening stock, for a typical item."""

    elasticity: float = Field(gt=0, le=15)
    """The percentage by which a typical item's demand rises when its list price is cut by 1%."""

    uncertainty: float = Field(default=3.0, gt=1, le=100)
    """Nine items in ten have demand within this factor of the expectation, either way."""


class DemandSettings(Parameters):
    """How `fit_category` learns a category's prior.

    Each field is described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    period_days: int = Field(default=7, ge=1, le=92)
    """The days in a period: one row of history, and one price."""

    prior: ConfiguredPrior | None = None
    """What to expect where past seasons are too few or their prices never varied. Without it, prices are held."""

    calendar_peaks: bool = True
    """Whether dates that stood out in past seasons, such as Christmas, are expected to do so again."""


# A released name, which keeps working.
LearningSettings = DemandSettings
