"""What a policy earns under true demand, summed over the tree of sales rather than simulated."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.seasonal.paper.belief import poisson, revised_demand
from shelfwise.seasonal.paper.policies import Policy

NEGLIGIBLE = 1e-10  # branches less likely than this are dropped
MAX_STATES = 30_000  # beyond this, states with the same stock and price and nearly the same belief are merged
BELIEF_BINS = 200


@dataclass(frozen=True)
class Evaluation:
    """What a policy is expected to earn and sell over a season, as `evaluate` returns it.

    Attributes:
        revenue: The expected revenue, salvage included.
        prices: (period,) the expected price given that stock remains, or NaN if it never does.
        units: (period,) the expected sales.
        exact: False if the tree of sales grew so large that similar beliefs were merged.
    """

    revenue: float
    prices: FloatArray  # (period,)
    units: FloatArray  # (period,)
    exact: bool


def evaluate(policy: Policy, truth: float) -> Evaluation:
    """Compute what a policy earns under the true demand, by summing over every sequence of sales.

    Args:
        policy: The result of `no_learning`, `learning` or `expected_value`.
        truth: The true value of the reservation-price family's unknown parameter.

    Returns:
        An `Evaluation` with the expected revenue, and each period's expected price and sales.

    >>> import numpy as np
    >>> from shelfwise.seasonal.paper import Season, no_learning
    >>> from shelfwise.seasonal.reservation import Exponential
    >>> season = Season(Exponential(), traffic=[30] * 3, prices=np.array([50.0, 75.0, 100.0]))
    >>> [round(evaluate(no_learning(season, 10, guess), truth=0.04).revenue) for guess in (0.04, 0.01)]
    [483, 165]
    """
    season = policy.season
    stock, last = np.array([policy.stock]), np.array([len(season.prices) - 1])
    parameter, chance = np.array([float(policy.prior.parameter)]), np.ones(1)
    prices, units = np.full(season.periods, np.nan), np.zeros(season.periods)
    revenue, exact = 0.0, True
    counts = np.arange(policy.stock)
    for period in range(season.periods):
        if not len(stock):
            break
        choice = policy.choose(period, stock, parameter, last)
        price = season.prices[choice]
        left = np.maximum(stock[:, None] - counts, 0)
        branches = poisson(season.demand(period, season.prices, truth)[:, None], counts)[choice] * (left > 0)
        sold = stock - (branches * left).sum(axis=1)
        revenue += float(chance @ (price * sold))
        prices[period], units[period] = chance @ price / chance.sum(), chance @ sold
        if period == season.periods - 1:
            break

        branches *= chance[:, None]
        parent, demand = np.nonzero(branches > NEGLIGIBLE)
        parameter = parameter[parent]
        if policy.learns:
            shape = 1 / policy.prior.uncertainty + policy.stock - stock[parent]
            revised = revised_demand(season.demand(period, price[parent], parameter), shape, demand)
            parameter = season.parameter(period, price[parent], revised)
        stock, last, chance = left[parent, demand], choice[parent], branches[parent, demand]
        if not policy.learns or len(stock) > MAX_STATES:
            exact = exact and not policy.learns
            bins = np.digitize(parameter, np.linspace(parameter.min(), parameter.max(), BELIEF_BINS))
            key = (stock * len(season.prices) + last * season.never_rising) * (BELIEF_BINS + 2) + bins
            _, first, group = np.unique(key, return_index=True, return_inverse=True)
            total = np.bincount(group, chance)
            parameter = np.bincount(group, chance * parameter) / total
            stock, last, chance = stock[first], last[first], np.asarray(total, dtype=float)
    return Evaluation(revenue + season.salvage * (policy.stock - float(units.sum())), prices, units, exact)


# A released name, which keeps working.
Outcome = Evaluation
