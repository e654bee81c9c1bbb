"""Random moves of price, which show the price response whatever the merchants knew, and the choice among them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray

KNOWN_ERROR = 0.1  # an elasticity with a smaller standard error is not tested further
SHOWN_ERROR = 0.6  # the largest standard error at which tests count as showing the elasticity
UNTESTED_DOUBT = 0.2  # the standard deviation of plain history's bias in an elasticity, with no tests
_LEAST_COST = 0.002  # of what a test's prices earn; a test that seems to gain is not taken to be free


@dataclass(frozen=True)
class PriceTest:
    """A fair coin between two sets of prices, (line,), each of which obeys all the rules.

    The planned price is midway between the two. So a line's move has a mean of zero whichever lines were chosen to
    take part, even where the rules allow no cut.
    """

    heads: FloatArray
    tails: FloatArray

    @classmethod
    def between(
        cls, low: FloatArray, high: FloatArray, together: bool, rng: np.random.Generator
    ) -> "PriceTest":
        """All lines rise or fall together, or a random half of them against the rest.

        The first shows a group's response, and the second how lines take sales from each other.
        """
        movable, rising = np.flatnonzero(high > low), np.ones(len(low), bool)
        if not together:
            rising[rng.permutation(movable)[::2]] = False
        return cls(np.where(rising, high, low), np.where(rising, low, high))

    @property
    def sizes(self) -> FloatArray:
        """(line,) how far each price is moved, in logarithms."""
        return np.abs(np.log(self.heads / self.tails)) / 2

    def tossed(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """The prices, and each one's `price_test`, which is NaN for a line that takes no part."""
        prices, other = (self.heads, self.tails) if rng.random() < 0.5 else (self.tails, self.heads)
        return prices, np.where(prices != other, np.sqrt(prices / other) - 1, np.nan).round(6)


def neighbours(ladder: FloatArray, planned: float, size: float) -> tuple[float, float]:
    """The allowed prices nearest to a share `size` below and above the planned one, and at most twice as far.

    Where the rules bar one way, the other goes twice as far, so that the test is as wide.

    >>> neighbours(np.array([50.0, 55, 60, 65]), 50, 0.1)
    (50.0, 60.0)
    """
    moves = ladder / planned - 1
    sides = {way: (way * moves > 1e-9) & (way * moves <= 2 * size + 1e-9) for way in (-1, 1)}
    aim = size if all(near.any() for near in sides.values()) else 2 * size
    low, high = (
        ladder[near][np.abs(way * moves[near] - aim).argmin()] if near.any() else planned
        for way, near in sides.items()
    )
    return float(low), float(high)


def labelled(lines: pd.DataFrame, moves: FloatArray) -> pd.DataFrame:
    """The lines with their `price_test`, and with a reason that says so."""
    reasons = [
        reason
        if np.isnan(move)
        else f"Price test: set {abs(move):.1%} {'above' if move > 0 else 'below'} the middle of two allowed "
        "prices at random, to learn how demand responds."
        for reason, move in zip(lines["reason"], moves, strict=True)
    ]
    return lines.assign(price_test=moves, reason=reasons)


def costs_of(offers: pd.DataFrame) -> pd.Series:
    """What each of the offers of `choose_tests` takes from the budget."""
    return offers["cost"].clip(lower=_LEAST_COST * offers["earning"].abs() + 1e-9)


def choose_tests(offers: pd.DataFrame, budget: float) -> BoolArray:
    """(offer,) the tests that teach most for a budget, those of held partitions first.

    Each offer has its expected `cost`, what its lines are expected to earn (`earning`), whether they are `held`, the
    `subject` that it teaches about, that elasticity's standard `error`, and the `information` (precision) that it
    adds. Prices lose in proportion to their earnings and to the variance of their elasticity, so a test is worth its
    subject's earnings times the variance that it removes. That falls with each further test of one subject.
    """
    rows = offers.reset_index(drop=True).assign(cost=costs_of(offers).to_numpy())
    rows["stake"] = rows["earning"].abs().groupby(rows["subject"]).transform("sum")
    rows = rows[(rows["information"] > 0) & (rows["cost"] <= budget)]
    rows = rows.loc[(rows["cost"] / rows["information"]).sort_values(kind="stable").index]
    after = rows["error"] ** -2.0 + rows.groupby("subject")["information"].cumsum()
    before = after - rows["information"]
    rows = rows.assign(worth=rows["stake"] * (1 / before - 1 / after) / rows["cost"])
    rows = rows[(before < KNOWN_ERROR**-2) | (rows["held"] > 0)]
    chosen = np.zeros(len(offers), bool)
    for row, cost in rows.sort_values(["held", "worth"], ascending=False, kind="stable")["cost"].items():
        if cost <= budget:
            chosen[row], budget = True, budget - cost
    return chosen


def bias_variance(gap: FloatArray, doubt: FloatArray, scales: FloatArray) -> float:
    """The prior variance to give the bias in plain history's elasticity, in the light of tests.

    Most retailers' histories are little biased and some grossly. `gap` (term,) is what the tests alone make of the
    bias, `doubt` its covariance, and `scales` how large each term is beside the elasticity's. A clear gap gives a
    variance so wide that only the tests count.

    >>> [round(bias_variance(np.array([gap]), np.array([[0.09]]), np.ones(1)) ** 0.5, 1) for gap in (0.1, 2.0)]
    [0.2, 1.9]
    """
    variances, chances = np.array([0.15, 0.5, 2.0]) ** 2, np.array([0.6, 0.3, 0.1])
    spreads = doubt + variances[:, None, None] * np.diag(scales**2)
    fits = np.log(chances) - (np.linalg.slogdet(spreads)[1] + gap @ np.linalg.inv(spreads) @ gap) / 2
    return float(np.exp(np.average(np.log(variances), weights=np.exp(fits - fits.max()))))


def contradiction_warning(tested: float, plain: float) -> str:
    """For a fit whose price tests disagree with plain history. Both elasticities carry their sign."""
    return f"Price tests show an elasticity of {tested:.2f}, where plain history shows {plain:.2f}. The tests count."
