"""The test problems of Bitran and Wadhwa (1996), section 5."""

from functools import cache

import numpy as np
from scipy import stats

from shelfwise.seasonal import paper
from shelfwise.seasonal.outlook import Outlook
from shelfwise.seasonal.pricing.policy import choose_price
from shelfwise.seasonal.reservation import WeibullLocation

TRUTH = -30.0
SEASON = paper.Season(WeibullLocation(2, 0.007), [500] * 4, paper.continuous_prices(100, 400))
GUESSES = (30, 0, -15, -90, -60, -45)  # table 5.4
# The paper's S_0 = 0.5 in dollars: its gamma prior gives the log rate a deviation of 0.80, and at the price
# that sells 50 units in four periods a dollar of location moves the log rate by 0.027.
PRIOR_WIDTH = 30.0


@cache
def perfect_revenue(stock):
    return paper.evaluate(paper.no_learning(SEASON, stock, TRUTH), TRUTH).revenue


def loss(revenue, stock=50):
    """Percent below perfect information."""
    return 100 * (1 - revenue / perfect_revenue(stock))


@cache
def paper_loss(name, guess, stock, uncertainty):
    if name == "no_learning":
        policy = paper.no_learning(SEASON, stock, guess)
    else:
        build = {"learning": paper.learning, "heuristic": paper.expected_value}[name]
        policy = build(SEASON, stock, paper.Belief(guess, uncertainty))
    return loss(paper.evaluate(policy, TRUTH).revenue, stock)


def default_loss(guess, paths, width=PRIOR_WIDTH, season=SEASON, stock=50):
    """The default policy's loss, from a normal prior about `guess` and an exact posterior on a grid.

    Each period's revenue is an exact expectation given the sales so far, which follow scrambled Sobol points.
    A sell-out ends the season, so no censored count ever reaches a decision.
    """
    grid = guess + width * np.linspace(-4, 4, 41)
    means = np.stack([season.demand(t, season.prices, grid[:, None]) for t in range(season.periods)], axis=1)

    def to_go(period, left, log_weights, draws):
        weights = np.exp(log_weights - log_weights.max())
        outlook = Outlook(season.prices, weights / weights.sum(), means[:, period:], 0.0)
        index = choose_price(outlook, left, never_rising=False)
        rate = season.demand(period, season.prices[index], TRUTH)
        revenue = season.prices[index] * stats.poisson.sf(np.arange(left), rate).sum()
        if period < season.periods - 1:
            demand = np.searchsorted(stats.poisson.cdf(np.arange(left), rate), draws[:, period])
            for units in np.unique(demand[demand < left]):
                mean, branch = means[:, period, index], demand == units
                posterior = log_weights + units * np.log(mean) - mean
                revenue += branch.mean() * to_go(period + 1, left - int(units), posterior, draws[branch])
        return revenue

    draws = stats.qmc.Sobol(season.periods - 1, seed=0).random(paths)
    return loss(to_go(0, stock, -0.5 * ((grid - guess) / width) ** 2, draws), stock)
