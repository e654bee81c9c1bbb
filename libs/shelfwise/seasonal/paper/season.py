"""What the paper's planner knows for certain, which is everything but one parameter of the reservation prices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.errors import InputError
from shelfwise.seasonal.reservation import Family, Numbers


@dataclass(frozen=True)
class Season:
    """One item's selling season. Periods count from zero.

    Attributes:
        family: The distribution of reservation prices, from `shelfwise.seasonal.reservation`.
        traffic: (period,) the expected visits (A_t).
        prices: (price,) an ascending array of allowed prices, either a ladder or `continuous_prices`.
        drift: (period,) the scale of reservation prices (R_t), or None if it does not change.
        salvage: What a unit left at the end earns.
        never_rising: Whether a cut is final.

    Raises:
        InputError: The traffic, prices or drift are empty or not all finite and above zero, the prices do not
            ascend, the drift does not have one value a period, or the salvage is negative or not finite.
    """

    family: Family
    traffic: Sequence[float]
    prices: FloatArray
    drift: Sequence[float] | None = None
    salvage: float = 0.0
    never_rising: bool = False

    def __post_init__(self) -> None:
        for name, values in (("traffic", self.traffic), ("prices", self.prices), ("drift", self.drift)):
            if values is not None and not (len(values) and np.all(np.isfinite(values)) and min(values) > 0):
                raise InputError(f"Season: {name} must hold one or more numbers, all finite and above zero.")
        if np.any(np.diff(self.prices) <= 0):
            raise InputError("Season: prices are out of order or repeated. Give each once, lowest first.")
        if self.drift is not None and len(self.drift) != self.periods:
            raise InputError(
                f"Season: drift has {len(self.drift)} values. Give {self.periods}, one a period."
            )
        if not 0 <= self.salvage < np.inf:
            raise InputError(f"Season: salvage is {self.salvage}. Give a finite value of zero or more.")

    @property
    def periods(self) -> int:
        return len(self.traffic)

    def demand(self, period: int, price: Numbers, parameter: Numbers) -> FloatArray:
        """The Poisson purchase rate (lambda_t, lemma 4.1), kept above zero so that it has a logarithm."""
        share = self.family.survival(price / self._scale(period), parameter)
        return self.traffic[period] * np.maximum(share, 1e-200)

    def parameter(self, period: int, price: Numbers, demand: Numbers) -> FloatArray:
        """Return the parameter at which the mean demand at `price` is `demand`, by solving property P1 for delta."""
        return self.family.parameter(price / self._scale(period), demand / self.traffic[period])

    def _scale(self, period: int) -> float:
        return 1.0 if self.drift is None else self.drift[period]


def continuous_prices(low: float, high: float, tolerance: float = 0.01) -> FloatArray:
    """Build a geometric grid of prices that is fine enough to stand in for a continuous range.

    Args:
        low, high: The lowest and the highest price.
        tolerance: The largest step between neighbouring prices, as a share of the lower one.

    Returns:
        An ascending array from `low` to `high`, for `Season.prices`.

    Raises:
        InputError: It is not true that 0 < low < high and tolerance > 0, or `high` is infinite.

    >>> continuous_prices(100, 200, tolerance=0.2).round().tolist()
    [100.0, 119.0, 141.0, 168.0, 200.0]
    """
    if not (0 < low < high < np.inf and tolerance > 0):
        raise InputError(
            f"continuous_prices: got {low}, {high}, {tolerance}. Give 0 < low < high and tolerance > 0."
        )
    return np.geomspace(low, high, int(np.ceil(np.log(high / low) / np.log1p(tolerance))) + 1)
