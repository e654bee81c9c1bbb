"""What the prices of shared limits mean to one partition."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from shelfwise.arrays import FloatArray

WEIGHT_COLUMNS = ("on_revenue", "on_markdown", "on_cost", "on_units")
_SCATTER = 0.6  # the standard deviation of the log of a scattered weight


@dataclass(frozen=True)
class Weights:
    """What a plan is paid, beyond its income, for one more of each of these."""

    revenue: float = 0.0
    markdown: float = 0.0  # regular price less price, on each unit sold
    cost: float = 0.0  # of the units sold
    units: float = 0.0
    scatter: int = 0  # above 0, it seeds a factor on all four for each part of the plan

    def __bool__(self) -> bool:
        return any((self.revenue, self.markdown, self.cost, self.units))

    @property
    def on_price(self) -> float:
        """A sale is worth this times its price, plus `on_unit`."""
        return 1 + self.revenue - self.markdown

    def on_unit[Amount: (float, FloatArray)](self, regular_price: Amount, unit_cost: Amount) -> Amount:
        return self.markdown * regular_price + self.cost * unit_cost + self.units

    def factors(self, count: int) -> FloatArray:
        """(part,) those of the scatter."""
        return (
            np.random.default_rng(self.scatter).lognormal(0, _SCATTER, count)
            if self.scatter
            else np.ones(count)
        )

    def times(self, factor: float) -> Self:
        return type(self)(
            factor * self.revenue, factor * self.markdown, factor * self.cost, factor * self.units
        )

    def with_tax(self, rate: float) -> Self:
        """For an optimiser whose amounts of money all include this tax."""
        return replace(self, units=self.units * (1 + rate))


UNWEIGHTED = Weights()
