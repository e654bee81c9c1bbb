"""The settings of the choice model."""

from typing import Literal

from pydantic import Field

from shelfwise.parameters import Parameters


class DemandSettings(Parameters):
    """How `fit_category` models shoppers' choices.

    Each field is described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    model: Literal["blend", "lists", "logit"] = "blend"
    """`blend` lets held-out data weigh preference lists against the logit, category by category."""
    loss: Literal["likelihood", "l1"] = "likelihood"
    """What the lists are fitted by. `l1` needs many visits for each distinct range."""
    max_lists: int = Field(600, ge=2)
    """The search stops when a category has more preference lists than this."""
    min_purchases: int = Field(50, ge=1)
    """A category with fewer purchases than this is held."""


# A released name, which keeps working.
ChoiceSettings = DemandSettings
