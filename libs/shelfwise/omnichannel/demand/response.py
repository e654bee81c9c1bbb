"""How units answer to regular prices: between a product's channels, and between a category's products."""

from collections.abc import Sequence

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.omnichannel.attraction import Form
from shelfwise.omnichannel.demand.shocks import Shock, smooth

LEAST_ATTRACTION = 0.05  # of that at the mean price, where the linear form would reach zero


def dearness(form: Form, ratio: FloatArray) -> FloatArray:
    """What the form's attraction is linear in, of a price over the mean price."""
    return np.log(ratio) if form == "power" else ratio - 1


def log_pull(form: Form, fall: FloatArray) -> FloatArray:
    """The log attraction over that at the mean price, where `fall` is the sensitivity times the dearness."""
    return np.log(np.maximum(1 - fall, LEAST_ATTRACTION)) if form == "linear" else np.clip(-fall, -6, 6)


def log_units(pull: FloatArray, mix: FloatArray, buying: float) -> tuple[FloatArray, FloatArray]:
    """Equation 4.2 as log units over those at the mean prices, and each channel's share of the market.

    `mix` is each channel's share of the zone's units at the mean prices, and zero while it is not on sale.
    `buying` is the share of the market that buys at those prices.
    """
    drawn = buying * mix * np.exp(pull)
    market = 1 - buying + drawn.sum(1, keepdims=True)
    return pull - np.log(market), drawn / market


class Crowd:
    """What a category's products draw in each zone and week, which thins the sales of each."""

    def __init__(
        self, zones: int, weeks: int, products: Sequence[tuple[IntArray, FloatArray, FloatArray, FloatArray]]
    ) -> None:
        """Each product gives its zones' places and three sums over channels, each (zone, week or 1).

        They are its units at mean prices, at the regular prices charged, and with its promotions and absences too.
        """
        self._sums = np.zeros((3, zones, weeks))
        for places, *units in products:
            for total, values in zip(self._sums, units, strict=True):
                total[places] += values
        self.drawn = self._sums[1] / np.maximum(self._sums[0], 1e-12)  # X / X0 of CategoryDemand

    def thinning(self, places: IntArray, sharing: float) -> FloatArray:
        """The log factor on units from the category's regular prices, (zone, 1, week)."""
        return -np.log(np.maximum(1 - sharing + sharing * self.drawn[places], 0.05))[:, None]

    def drift(self, memory: float) -> FloatArray:
        """The slow part of the log of `drawn`, negated, (zone, week). Prices that follow a shared shock raise it."""
        logged = -np.log(np.maximum(self.drawn, 1e-3))
        return smooth(logged, np.ones(self.drawn.shape), Shock(lasting=1, memory=memory))

    def rivalry(self, places: IntArray, regular: FloatArray, actual: FloatArray) -> FloatArray:
        """The log of what the other products' promotions and absences add to the category, (zone, 1, week)."""
        _, all_regular, all_actual = self._sums[:, places]
        ratio = (all_actual - actual + regular) / np.maximum(all_regular, 1e-12)
        return np.log(np.maximum(ratio, 0.2))[:, None]
