"""The test problems of Bitran and Wadhwa (1996), section 5."""

from functools import cache

from shelfwise.seasonal import paper
from shelfwise.seasonal.reservation import WeibullLocation

TRUTH = -30.0
SEASON = paper.Season(WeibullLocation(2, 0.007), [500] * 4, paper.continuous_prices(100, 400))
GUESSES = (30, 0, -15, -90, -60, -45)  # table 5.4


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
