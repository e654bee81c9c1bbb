"""The ordinary markdown rule against which a plan's gain is measured."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from shelfwise.parameters import Parameters


class MarkdownRule(Parameters):
    """What the retailer would do without the job: the next markdown, once it is due, wherever sales are behind.

    It sets no published price. It obeys the ladder, the bounds, the limits on changes and one_price, and ignores
    a sell-through target. Each field is described below. An unknown field, a bad value or lists of unequal
    length raise pydantic's ValidationError.
    """

    markdowns: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = (0.2, 0.35, 0.5)
    """The shares off list, taken one at a time. With none, today's prices stay."""
    after: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = (0.3, 0.5, 0.7)
    """For each markdown, the share of the season that must have passed."""
    behind: float = Field(0.1, ge=-1, le=1)
    """How far the share of stock sold must lag the share of the season gone. With -1, markdowns follow the calendar."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.markdowns) != len(self.after):
            raise ValueError("give one value of after for each of markdowns")
        if any(first >= second for first, second in pairwise(self.markdowns)):
            raise ValueError("give markdowns from the shallowest to the deepest")
        return self

    @property
    def name(self) -> str:
        if not self.markdowns:
            return "holding today's prices"
        off, after = (", ".join(f"{100 * x:g}%" for x in shares) for shares in (self.markdowns, self.after))
        where = f", where sell-through lags by {100 * self.behind:g} points" if self.behind > -1 else ""
        return f"an ordinary markdown rule ({off} off after {after} of the season{where})"
