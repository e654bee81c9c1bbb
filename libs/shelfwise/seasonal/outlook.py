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


@dataclass(frozen=True)
class Draws:
    """Demand over the remaining periods in equally likely cases, on which a plan is valued once it is chosen.

    Draws of the same number share the errors that locations, items and categories have in common.
    """

    means: FloatArray  # (draw, period, price) expected demand
    dispersion: float
    gone: FloatArray  # (period,) the share of the season that has passed when it starts
    seed: tuple[int, ...]  # of the luck in this location's sales
