"""The price test that one event and subclass can offer, with its cost and what it teaches."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.launch.pricing.ladder import build_ladders
from shelfwise.launch.pricing.rules import Rules
from shelfwise.price_tests import PriceTest, neighbours

Sales = Callable[[FloatArray], FloatArray]
_EVENT_SHARE = 0.1  # of the variance in a style's appeal, that which its event's styles have in common


@dataclass(frozen=True)
class Offer:
    test: PriceTest
    together: bool
    earning: float  # at the planned prices
    cost: float
    information: float  # the precision that it adds to an elasticity


def offer_test(
    styles: pd.DataFrame,
    planned: FloatArray,
    sales: Sales,
    costs: FloatArray,
    rules: Rules,
    size: float,
    shape: float,
    rng: np.random.Generator,
) -> Offer:
    """Move the whole group, or half of its styles against the rest, by about `size` from the `planned` prices.

    Only the rules limit a test, and not the range of prices seen. `shape` is the gamma's of a style's appeal.
    """
    ladders = build_ladders(styles, rules)
    options = ladders.prices
    options[np.arange(len(planned)), ladders.today] = styles["price"].to_numpy(float)
    low, high = np.array([neighbours(*pair, size) for pair in zip(options, planned, strict=True)]).T
    together = bool(rng.random() < 0.5 or np.count_nonzero(high > low) < 2)
    test = PriceTest.between(low, high, together, rng)
    earning, *tested = (float((at - costs) @ sales(at)) for at in (planned, test.heads, test.tails))
    information = float(test.sizes**2 @ (1 / (1 / shape + 1 / (sales(planned) + 1e-9))))
    if together:
        information /= 1 + _EVENT_SHARE * max(int(np.count_nonzero(test.sizes)) - 1, 0)
    return Offer(test, together, earning, earning - sum(tested) / 2, information)


def guessed_sales(styles: pd.DataFrame, stock: FloatArray) -> Sales:
    """For costing a test with no model: half of the stock sells, a rise has an elasticity of 2, and a cut none."""
    today = styles["price"].to_numpy(float)
    return lambda prices: stock / 2 * np.minimum(today / prices, 1) ** 2
