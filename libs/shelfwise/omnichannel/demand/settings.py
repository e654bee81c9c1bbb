"""The settings of the omnichannel demand model."""

from pydantic import Field

from shelfwise.omnichannel.attraction import Form
from shelfwise.parameters import Parameters


class DemandSettings(Parameters):
    """How `fit_product` estimates demand.

    Each field is described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    form: Form = "logit"
    """How a channel's attraction falls with its price: logit, power or linear."""
    history_weeks: int = Field(156, ge=8, le=520)
    """Weeks of sales to learn from."""
    min_weeks: int = Field(13, ge=4)
    """A product that sold in fewer weeks than this keeps its prices."""
    min_evidence: float = Field(2.0, ge=0)
    """A channel keeps its prices until its elasticity is this many standard errors from zero. Its largest step
    then grows, and is whole at twice as many."""
    caution: float = Field(0.3, ge=0)
    """A price moves only as far as its gain exceeds this many standard deviations of that gain."""
    backtest_windows: int = Field(3, ge=1, le=20)
    """How many windows of eight weeks the backtest holds out in turn."""
