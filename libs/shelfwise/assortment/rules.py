"""The merchant's rules for one category in one store."""

from typing import Literal, Self

from pydantic import Field, model_validator

from shelfwise.parameters import Parameters


class Rules(Parameters):
    """What to maximise, and the limits on one store's range in one category.

    Each field is described below. An unknown field, a bad value or fields that contradict each other raise
    pydantic's ValidationError.
    """

    objective: Literal["revenue", "margin"] = "revenue"
    """What a unit sold earns: its price, or its price less its unit cost."""

    model: Literal["expected", "stochastic"] = "expected"
    """Whether the season's demand is taken to equal its forecast, or to be Poisson around it."""

    leftover_cost: float = Field(0.1, ge=0)
    """What a unit unsold at the season's end costs, as a share of its unit cost."""

    season_weeks: int = Field(13, ge=1, le=104)
    """Length of the season to plan."""

    min_range: int = Field(0, ge=0)
    """Fewest products that a store carries in a category."""

    max_range: int | None = Field(None, ge=0)
    """Most products that a store carries in a category."""

    min_display: int = Field(1, ge=1)
    """Fewest units of a product that a store carries at all."""

    must_carry: tuple[str, ...] = ()
    """Products that are always in the range."""

    never_carry: tuple[str, ...] = ()
    """Products that are never in the range."""

    caution: float = Field(0.25, ge=0, allow_inf_nan=False)
    """Standard deviations of its own gain by which a change of range must beat today's range."""

    max_safety_stock: float = Field(0.2, ge=0, allow_inf_nan=False)
    """The most that doubt may add to a quantity, as a share of demand. With caution, an introduction gets none."""

    change_cost: float = Field(0, ge=0, allow_inf_nan=False)
    """What it costs to introduce or drop one product in one store."""

    max_changes: int | None = Field(None, ge=0)
    """Most introductions plus drops in a store's category, besides those that other rules or supply force."""

    max_space: float | None = Field(None, ge=0, allow_inf_nan=False)
    """Most shelf space that a store's range takes in a category."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_range is not None and self.min_range > self.max_range:
            raise ValueError(f"min_range {self.min_range} is above max_range {self.max_range}; change one")
        if both := sorted(set(self.must_carry) & set(self.never_carry)):
            raise ValueError(f"must_carry and never_carry both name {', '.join(both)}; keep each in one")
        return self


# A released name, which keeps working.
AllocationRules = Rules
