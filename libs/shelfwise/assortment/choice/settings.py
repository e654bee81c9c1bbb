"""The settings of the choice model."""

from typing import Literal

from pydantic import Field

from shelfwise.parameters import Parameters


class DemandSettings(Parameters):
    """How `fit_category` models shoppers' choices.

    Each field is described below. An unknown field or a bad value raises pydantic's ValidationError.
    """

    model: Literal["blend", "lists", "logit"] = "blend"
    """`blend` weighs classes of shopper and the logit, and carries its doubt. `lists` is the paper's model."""
    loss: Literal["likelihood", "l1"] = "likelihood"
    """What the paper's lists are fitted by. `l1` implies `model: lists`, and needs many visits to each range."""
    max_lists: int = Field(600, ge=2)
    """About the most preference lists that a category has."""
    min_purchases: int = Field(50, ge=1)
    """A category with fewer purchases than this is held."""
    forecast_new_products: bool = True
    """Whether a product with no history and no like-product is forecast from its brand, price and attributes."""


# A released name, which keeps working.
ChoiceSettings = DemandSettings
