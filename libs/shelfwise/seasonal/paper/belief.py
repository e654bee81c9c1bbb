"""The linked gamma priors of section 3, by which sales at one price update the purchase rate at every price."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.seasonal.paper.season import Season
from shelfwise.seasonal.reservation import Numbers


@dataclass(frozen=True)
class Belief:
    """The two numbers that fix the gamma prior on the purchase rate at any price and period (P1 and P2).

    Attributes:
        parameter: The estimate of the reservation-price family's unknown parameter (delta).
        uncertainty: The purchase rate's squared coefficient of variation (S), which is one over the gamma's
            shape.

    Raises:
        InputError: A number is not finite, or the uncertainty is not above zero.
    """

    parameter: float  # delta
    uncertainty: float  # S, the squared coefficient of variation: one over the gamma's shape

    def __post_init__(self) -> None:
        if not (np.isfinite(self.parameter) and 0 < self.uncertainty < np.inf):
            raise InputError(f"{self}: give a finite parameter, and a finite uncertainty above zero.")


def update(season: Season, belief: Belief, period: int, price: float, units: int) -> Belief:
    """Update a belief with one period's demand (figure 3.2, with the traffic and drift of cases 3 and 4).

    Args:
        season: The season, which gives the traffic and the reservation prices.
        belief: The belief before the period.
        period: The period, counted from zero.
        price: The price charged in it.
        units: The demand seen at that price.

    Returns:
        The `Belief` after the period.

    Raises:
        InputError: The numbers given lead to a belief that is not valid.

    >>> import numpy as np
    >>> from shelfwise.seasonal.paper import Belief, Season
    >>> from shelfwise.seasonal.reservation import Exponential
    >>> season = Season(Exponential(), traffic=[100, 100], prices=np.array([50.0, 100.0]))
    >>> after = update(season, Belief(parameter=0.02, uncertainty=0.5), period=0, price=100, units=8)
    >>> round(after.parameter, 4), after.uncertainty
    (0.0244, 0.1)
    """
    shape = 1 / belief.uncertainty
    demand = revised_demand(season.demand(period, price, belief.parameter), shape, units)
    return Belief(float(season.parameter(period, price, demand)), 1 / (shape + units))


def revised_demand(demand: Numbers, shape: Numbers, units: IntArray | int) -> FloatArray:
    """The posterior mean (a + n) / (b + 1) of a gamma prior with mean `demand` = a / b."""
    return np.add(shape, units) / (shape / demand + 1)


def predictive(demand: Numbers, shape: Numbers, units: IntArray) -> FloatArray:
    """The chance of demand for `units` under a gamma prior: negative binomial, which section 4 misprints."""
    ways = special.gammaln(shape + units) - special.gammaln(shape) - special.gammaln(units + 1)
    return np.exp(ways - shape * np.log1p(demand / shape) - units * np.log1p(shape / demand))


def poisson(demand: Numbers, units: IntArray) -> FloatArray:
    """The chance of demand for `units` at a known rate."""
    return np.exp(units * np.log(demand) - demand - special.gammaln(units + 1))
