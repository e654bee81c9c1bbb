"""One product's demand in every zone and channel over the horizon, as the model gives it to the optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray

Form = Literal["logit", "power", "linear"]
_BENT = 0.4  # how far from the centre, in log price, a fit sees the bend


def attraction(form: Form, intercept: FloatArray, slope: FloatArray, price: FloatArray) -> FloatArray:
    """The paper's f(p): exp(a + b p), exp(a) p^b, or a + b p where that is positive."""
    if form == "linear":
        return np.maximum(intercept + slope * price, 0)
    return np.exp(intercept + slope * (np.log(price) if form == "power" else price))


@dataclass(frozen=True)
class Bend:
    """How the attraction departs from its form, by a term in the squared log price. Arrays are (zone, channel)."""

    size: FloatArray
    centre: FloatArray  # the log price at which the slope is the form's
    anchor: FloatArray  # the log price at which the attraction is the form's

    def factor(self, prices: FloatArray, at: Any = ...) -> FloatArray:
        """On the attraction. `at` indexes the arrays, so that they broadcast with `prices`."""
        there, here = (
            (each - self.centre[at]).clip(-_BENT, _BENT) for each in (np.log(prices), self.anchor[at])
        )
        return np.exp(self.size[at] * (there**2 - here**2))

    def each(self, change: Callable[[FloatArray], FloatArray]) -> "Bend":
        return Bend(change(self.size), change(self.centre), change(self.anchor))


@dataclass(frozen=True)
class ProductDemand:
    """Equation 4.2, week by week. Buying nothing has attraction 1."""

    zones: tuple[str, ...]
    channels: tuple[str, ...]
    form: Form
    offered: BoolArray  # (zone, channel); where False, every other array's entry is finite but unused
    market_size: FloatArray  # (zone, week)
    intercept: FloatArray  # (zone, channel, week), with promotions and competitors' prices in it
    slope: FloatArray  # (zone, channel), at most zero
    bend: Bend | None = None

    def bent(self, prices: FloatArray, at: Any = ...) -> FloatArray | float:
        """`Bend.factor`, or one."""
        return self.bend.factor(prices, at) if self.bend else 1.0

    def units(self, prices: FloatArray) -> FloatArray:
        """(zone, channel) expected units over the horizon, at prices (zone, channel)."""
        return self.weekly(prices).sum(axis=2)

    def pulls(self, prices: FloatArray) -> FloatArray:
        """(zone, channel, week) attractions at prices (zone, channel); zero where nothing is offered."""
        price = np.where(self.offered, prices, 1.0)
        pull = attraction(self.form, self.intercept, self.slope[..., None], price[..., None])
        return pull * (self.offered * self.bent(price))[..., None]

    def weekly(self, prices: FloatArray) -> FloatArray:
        """(zone, channel, week) expected units."""
        pull = self.pulls(prices)
        return self.market_size[:, None] * pull / (1 + pull.sum(axis=1, keepdims=True))

    def rescaled(self, prices: FloatArray, factor: FloatArray) -> "ProductDemand":
        """With the units at `prices` multiplied by `factor` (zone, channel, week), and the same share buying."""
        units, factor = self.weekly(prices) + 1e-12, np.maximum(factor, 1e-9)
        overall = (units * factor).sum(1) / units.sum(1)
        tilt, demand = factor / overall[:, None], replace(self, market_size=self.market_size * overall)
        if self.form != "linear":
            return replace(demand, intercept=self.intercept + np.log(tilt))
        # The linear form's slope is the same in every week, so its tilt must be too.
        tilt = (units * factor).sum(-1) / (units * overall[:, None]).sum(-1)
        return replace(demand, intercept=self.intercept * tilt[..., None], slope=self.slope * tilt)

    def without_empty(self) -> "ProductDemand":
        """Without the zones and channels that offer nothing."""
        zones, channels = self.offered.sum(1) > 0, self.offered.sum(0) > 0
        cells = np.ix_(zones, channels)
        return ProductDemand(
            tuple(compress(self.zones, zones)),
            tuple(compress(self.channels, channels)),
            self.form,
            self.offered[cells],
            self.market_size[zones],
            self.intercept[cells],
            self.slope[cells],
            self.bend and self.bend.each(lambda values: values[cells]),
        )
