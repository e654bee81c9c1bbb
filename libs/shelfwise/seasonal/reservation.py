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
    """A distribution of reservation prices with one unknown parameter, as `paper.Season` takes it."""

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        """The share of visitors whose reservation price is at least `price`."""

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        """The unknown parameter at which `share` of visitors would pay `price` > 0."""


def _hazard(share: Numbers) -> FloatArray:
    # An update can put the share at or above one, which no parameter gives.
    return -np.log(np.clip(share, 1e-300, 1 - 1e-12))


@dataclass(frozen=True)
class Exponential:
    """Exponential reservation prices. The unknown parameter is the rate, which is one over the mean.

    >>> round(float(Exponential().survival(price=100, parameter=0.01)), 3)
    0.368
    """

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        """Return the share of visitors who would pay `price` when the rate is `parameter`."""
        return np.exp(-np.multiply(parameter, price))

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        """Return the rate at which `share` of visitors would pay `price`."""
        return _hazard(share) / price


@dataclass(frozen=True)
class WeibullLocation:
    """Weibull reservation prices. The unknown parameter is the location, the price below which everyone buys.

    Attributes:
        shape: The Weibull shape (alpha).
        rate: The factor that multiplies the price (beta). The paper calls it the scale.

    >>> round(float(WeibullLocation(shape=2, rate=0.01).survival(price=150, parameter=100)), 3)
    0.779
    """

    shape: float  # alpha
    rate: float  # beta

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        """Return the share of visitors who would pay `price` when the location is `parameter`."""
        return np.exp(-((self.rate * np.maximum(np.subtract(price, parameter), 0.0)) ** self.shape))

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        """Return the location at which `share` of visitors would pay `price`."""
        return price - _hazard(share) ** (1 / self.shape) / self.rate


@dataclass(frozen=True)
class WeibullScale:
    """Weibull reservation prices with a location of zero. The unknown parameter is the rate (beta).

    Attributes:
        shape: The Weibull shape (alpha).

    >>> round(float(WeibullScale(shape=2).parameter(price=100, share=0.5)), 4)
    0.0083
    """

    shape: float  # alpha

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        """Return the share of visitors who would pay `price` when the rate is `parameter`."""
        return np.exp(-(np.multiply(parameter, price) ** self.shape))

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        """Return the rate at which `share` of visitors would pay `price`."""
        return _hazard(share) ** (1 / self.shape) / price


@dataclass(frozen=True)
class GammaMean:
    """Gamma reservation prices. The unknown parameter is the mean (mu).

    Attributes:
        deviation: The standard deviation (sigma).

    >>> round(float(GammaMean(deviation=20).survival(price=100, parameter=100)), 3)
    0.473
    """

    deviation: float  # sigma

    def survival(self, price: Numbers, parameter: Numbers) -> FloatArray:
        """Return the share of visitors who would pay `price` when the mean is `parameter`."""
        rate = np.divide(parameter, self.deviation**2)
        return special.gammaincc(rate * parameter, rate * price)

    def parameter(self, price: Numbers, share: Numbers) -> FloatArray:
        """Return the mean at which `share` of visitors would pay `price`."""
        high = np.add(price, 40.0 * self.deviation) + np.zeros_like(share, dtype=float)
        low = np.zeros_like(high)
        for _ in range(50):  # bisection: the share rises with the mean
            middle = (low + high) / 2
            below = self.survival(price, middle) < share
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2
