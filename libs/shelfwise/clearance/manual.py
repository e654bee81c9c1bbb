"""The markdown rule of a pricing committee (section 1.2): keep prices high, unless stock would be left over."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from shelfwise.arrays import FloatArray
from shelfwise.parameters import Parameters

# For the least first cut and the deepest, the time to sell out at the regular price over the clearance's length.
FIRST_RISKS = (3, 12)


class OrdinaryRule(Parameters):
    """The markdown rule that the gain is measured against.

    A price category's cover is the time that its stock would last at last week's sales, over the time left.
    """

    least_first_cut: float = Field(0.2, ge=0, lt=1)
    """The share off in week 1 where cover is 3 or less."""
    deepest_first_cut: float = Field(0.5, ge=0, lt=1)
    """The share off in week 1 where cover is 12 or more."""
    one_step_above: float = Field(1.25, gt=0)
    """In later weeks, a category with more cover than this drops one ladder step."""
    two_steps_above: float = Field(2.5, gt=0)
    """One with more than this drops two."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.least_first_cut > self.deepest_first_cut or self.one_step_above > self.two_steps_above:
            raise ValueError(
                "least_first_cut may not exceed deepest_first_cut, nor one_step_above two_steps_above"
            )
        return self

    @property
    def name(self) -> str:
        return (
            f"the ordinary markdown rule ({self.least_first_cut:.0%} to {self.deepest_first_cut:.0%} off at first, "
            f"then a ladder step a week while stock would last over {self.one_step_above:g} times the time left, or "
            f"two over {self.two_steps_above:g})"
        )


COMMITTEE = OrdinaryRule()


def manual_prices(
    price: FloatArray,
    stock: FloatArray,
    weekly_sales: FloatArray,
    ladder: FloatArray,
    weeks_left: float,
    first: bool,
    rule: OrdinaryRule = COMMITTEE,
) -> FloatArray:
    """Choose one group's next prices (article,) on the ascending ladder, from its stock and recent rate of sale.

    Articles at one price move together, and a category that reaches the price of a cheaper one merges with
    it.
    """
    today, category = np.unique(price, return_inverse=True)
    risk = np.bincount(category, stock) / np.maximum(np.bincount(category, weekly_sales), 1e-9) / weeks_left
    if first:
        cut = np.interp(risk, FIRST_RISKS, (rule.least_first_cut, rule.deepest_first_cut))
        step = np.searchsorted(ladder, today * (1 - cut) + 1e-9) - 1
    else:
        cut = 1.0 * (risk > rule.one_step_above) + (risk > rule.two_steps_above)
        step = np.searchsorted(ladder, today - 1e-9) - cut.astype(int)
    chosen = np.where(cut > 0, np.minimum(ladder[np.clip(step, 0, len(ladder) - 1)], today), today)
    return np.minimum.accumulate(chosen[::-1])[::-1][category]
