"""The price test that one event and subclass can offer, with its cost and what it teaches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.launch.demand.doubt import ASSUMED_ELASTICITY, ASSUMED_ERROR, believed
from shelfwise.launch.demand.history import repeats
from shelfwise.launch.demand.model import LaunchModel
from shelfwise.launch.group import GroupDemand
from shelfwise.launch.pricing.ladder import build_ladders
from shelfwise.launch.pricing.plan import objective_costs
from shelfwise.launch.pricing.rules import Rules
from shelfwise.price_tests import PriceTest, neighbours

Forecast = tuple[LaunchModel, GroupDemand]
_EVENT_SHARE = 0.1  # of the variance in a style's appeal, that which its event's styles have in common
_USUAL_SHAPE = 3.0  # of the gamma of a style's appeal


@dataclass(frozen=True)
class Offer:
    test: PriceTest
    sales: Callable[[FloatArray], FloatArray]  # the forecast that costs it
    row: dict[str, Any]  # for `choose_tests`


def offer_test(
    styles: pd.DataFrame,
    lines: pd.DataFrame,
    rules: Rules,
    size: float,
    rng: np.random.Generator,
    forecast: Forecast | None,
) -> Offer:
    """Move the whole group, or half of its styles against the rest, by about `size` from the prices in `lines`.

    Only the rules limit a test, and not the range of prices seen. With no forecast, `lines` must have the `stock`.
    """
    today, planned = styles["price"].to_numpy(float), lines["price"].to_numpy(float)
    again, shape, error, held = repeats(styles), _USUAL_SHAPE, ASSUMED_ERROR, True

    def guessed(prices: FloatArray) -> FloatArray:
        return lines["stock"].to_numpy(float) / 2 * np.minimum(today / prices, 1) ** ASSUMED_ELASTICITY

    sales: Callable[[FloatArray], FloatArray] = guessed
    if forecast:
        summary, smooth, again = forecast[0].summary, believed(*forecast), forecast[0].held_repeats(styles)
        sales, shape, held = smooth.sales, smooth.shape, not summary["trusted"]
        error = error if held else float(np.hypot(summary["elasticity_error"], summary["bias_error"]))

    ladders = build_ladders(styles, rules)
    options = ladders.prices
    options[again] = np.nan
    options[np.arange(len(today)), ladders.today] = today
    low, high = np.array([neighbours(own, at, size) for own, at in zip(options, planned, strict=True)]).T
    movable = int(np.count_nonzero(high > low))
    together = bool(rng.random() < 0.5 or movable < 2)
    test, costs = PriceTest.between(low, high, together, rng), objective_costs(styles, rules)
    earning, *tested = (float((at - costs) @ sales(at)) for at in (planned, test.heads, test.tails))
    information = float(test.sizes**2 @ (1 / (1 / shape + 1 / (sales(planned) + 1e-9))))
    row = {
        "subject": f"{styles['department'].iloc[0]}, {'whole groups' if together else 'single styles'}",
        "held": int(held),
        "earning": earning,
        "cost": earning - sum(tested) / 2,
        "information": information / (1 + _EVENT_SHARE * max(movable - 1, 0) * together),
        "error": error,
    }
    return Offer(test, sales, row)
