"""One product's demand in every zone and channel over the horizon, as the model gives it to the optimiser."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray

Form = Literal["logit", "power", "linear"]


def attraction(form: Form, intercept: FloatArray, slope: FloatArray, price: FloatArray) -> FloatArray:
    """The paper's f(p): exp(a + b p), exp(a) p^b, or a + b p where that is positive."""
    if form == "linear":
        return np.maximum(intercept + slope * price, 0)
    return np.exp(intercept + slope * (np.log(price) if form == "power" else price))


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

    def units(self, prices: FloatArray) -> FloatArray:
        """(zone, channel) expected units over the horizon, at prices (zone, channel)."""
        return self.weekly(prices).sum(axis=2)

    def pulls(self, prices: FloatArray) -> FloatArray:
        """(zone, channel, week) attractions at prices (zone, channel); zero where nothing is offered."""
        price = np.where(self.offered, prices, 1.0)[..., None]
        return attraction(self.form, self.intercept, self.slope[..., None], price) * self.offered[..., None]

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
        )
