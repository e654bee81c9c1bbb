"""The paper's reservation-price families (section 3): the share of visitors who would pay a price.

Each has one unknown parameter (delta). `survival` is 1 - F(p | delta), and `parameter` is its inverse in delta
(condition 3.1). Arguments broadcast. For drift (condition 3.2), pass price / R_t.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from shelfwise.arrays import FloatArray

Numbers = FloatArray | float


class Family(Protocol):
    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        """The share of visitors whose reservation price is at least `price`."""

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        """The unknown parameter at which `share` of visitors would pay `price` > 0."""


def _hazard(share: Numbers) -> FloatArray:
    # An update can put the share at or above one, which no parameter gives.
    return -np.log(np.clip(share, 1e-300, 1 - 1e-12))


@dataclass(frozen=True)
class Exponential:
    """The unknown is the rate, one over the mean."""

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        return np.exp(-np.multiply(parameter, price))

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        return _hazard(share) / price


@dataclass(frozen=True)
class WeibullLocation:
    """The unknown is the location, below which everyone buys."""

    shape: float  # alpha
    rate: float  # beta, which the paper calls the scale: it multiplies the price

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        return np.exp(-((self.rate * np.maximum(np.subtract(price, parameter), 0.0)) ** self.shape))

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        return price - _hazard(share) ** (1 / self.shape) / self.rate


@dataclass(frozen=True)
class WeibullScale:
    """The unknown is the rate (beta), and the location is zero."""

    shape: float  # alpha

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        return np.exp(-(np.multiply(parameter, price) ** self.shape))

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        return _hazard(share) ** (1 / self.shape) / price


@dataclass(frozen=True)
class GammaMean:
    """The unknown is the mean (mu)."""

    deviation: float  # sigma

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        rate = np.divide(parameter, self.deviation**2)
        return special.gammaincc(rate * parameter, rate * price)

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        high = np.add(price, 40.0 * self.deviation) + np.zeros_like(share, dtype=float)
        low = np.zeros_like(high)
        for _ in range(50):  # bisection: the share rises with the mean
            middle = (low + high) / 2
            below = self.survival(price, middle) < share
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2
