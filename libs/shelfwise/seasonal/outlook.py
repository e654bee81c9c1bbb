"""What is believed of one item's demand in one location: where learning and pricing meet."""

from dataclasses import dataclass

from shelfwise.arrays import FloatArray


@dataclass(frozen=True)
class Outlook:
    """Demand over the remaining periods, under each of some states of the world, one of which is true.

    Given the state, periods are independent and negative binomial, with variance mean + dispersion * mean^2.
    """

    prices: FloatArray  # (price,) ascending
    weights: FloatArray  # (state,) the posterior, which sums to one
    means: FloatArray  # (state, period, price) expected demand; states run from weak demand to strong
    dispersion: float  # 0 is Poisson
