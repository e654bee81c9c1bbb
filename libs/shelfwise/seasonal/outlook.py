"""The posterior for one item's demand in one location, as the learning step gives it to the pricing step."""

from dataclasses import dataclass

from shelfwise.arrays import FloatArray


@dataclass(frozen=True)
class Outlook:
    """Demand over the remaining periods in each of several possible states, with the probability of each state.

    Given the state, periods are independent and negative binomial, with variance mean + dispersion * mean^2.
    """

    prices: FloatArray  # (price,) ascending
    weights: FloatArray  # (state,) the posterior, which sums to one
    means: FloatArray  # (state, period, price) expected demand; states run from weak demand to strong
    dispersion: float  # 0 is Poisson
