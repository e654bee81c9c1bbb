"""The paper's learning policy for one item, in one call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from shelfwise.errors import Infeasible, InputError
from shelfwise.seasonal.paper.belief import Belief, update
from shelfwise.seasonal.paper.policies import expected_value, learning
from shelfwise.seasonal.paper.season import Season


@dataclass(frozen=True)
class Recommendation:
    price: float
    expected_revenue: float  # over the rest of the season, with salvage, as the policy sees it
    belief: Belief


def learning_price(
    season: Season,
    prior: Belief,
    on_hand: int,
    history: Sequence[tuple[float, int]] = (),
    heuristic: bool = False,
) -> Recommendation:
    """The price for the period after `history`, which holds the (price, units sold) of each period so far.

    As in the paper, stock is never replenished, so no period of the history can have sold out.

    >>> from shelfwise.seasonal.reservation import WeibullLocation
    >>> season = Season(WeibullLocation(2, 0.007), traffic=[500] * 4, prices=np.arange(150.0, 300, 5))
    >>> advice = learning_price(season, Belief(0, 0.5), on_hand=45, history=[(275, 5)])
    >>> advice.price < 275
    True
    """
    now, belief = len(history), prior
    if now >= season.periods:
        raise InputError(
            f"The history has {now} periods, so the season is over. Give traffic for those to come."
        )
    for period, (price, units) in enumerate(history):
        if not (0 < price < np.inf and 0 <= units < np.inf):
            raise InputError(
                f"History, period {period}: got {price}, {units}. Give a price above 0, units from 0."
            )
        belief = update(season, belief, period, price, units)
    prices = np.asarray(season.prices, dtype=float)
    if season.never_rising and now:
        prices = prices[prices <= history[-1][0]]
        if not len(prices):
            raise Infeasible(
                f"Prices may not rise, and every allowed price is above the last, {history[-1][0]}."
            )
    drift = None if season.drift is None else season.drift[now:]
    rest = replace(season, traffic=season.traffic[now:], drift=drift, prices=prices)
    policy = (expected_value if heuristic else learning)(rest, on_hand, belief)
    worth = policy.worth(0, np.array([on_hand]), np.array([belief.parameter]))[0]
    return Recommendation(float(prices[worth.argmax()]), float(worth.max()), belief)
