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
    """The price for one item's coming period, as `learning_price` returns it.

    Attributes:
        price: The price to charge.
        expected_revenue: The policy's own estimate for the rest of the season, salvage included.
        belief: The belief after the history.
    """

    price: float
    expected_revenue: float
    belief: Belief


def learning_price(
    season: Season,
    prior: Belief,
    on_hand: int,
    history: Sequence[tuple[float, int]] = (),
    heuristic: bool = False,
) -> Recommendation:
    """Choose the next period's price by the paper's learning policy, given the sales so far.

    Args:
        season: The whole season, past periods included.
        prior: The belief at the season's start.
        on_hand: The stock now, a whole number of at least one.
        history: The (price, units sold) of each period so far. As in the paper, stock is never replenished,
            so none of these periods can have sold out.
        heuristic: Whether to use `expected_value`, which is faster, in place of `learning`.

    Returns:
        A `Recommendation` with the price, the expected revenue and the updated belief.

    Raises:
        InputError: The season is over, the history or the stock is not valid, or the programme is too large.
        Infeasible: Prices may not rise, and every allowed price is above the last one charged.

    >>> import numpy as np
    >>> from shelfwise.seasonal.paper import Belief, Season
    >>> from shelfwise.seasonal.reservation import WeibullLocation
    >>> season = Season(WeibullLocation(2, 0.007), traffic=[500] * 4, prices=np.arange(150.0, 300, 5))
    >>> learning_price(season, Belief(0, 0.5), on_hand=45, history=[(275, 5)]).price
    240.0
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
