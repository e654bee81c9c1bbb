"""One product's demand in every zone and channel over the horizon, as the model gives it to the optimiser."""

from dataclasses import dataclass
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
        price = np.where(self.offered, prices, 1.0)[..., None]
        pull = attraction(self.form, self.intercept, self.slope[..., None], price) * self.offered[..., None]
        return (self.market_size[:, None] * pull / (1 + pull.sum(axis=1, keepdims=True))).sum(axis=2)
