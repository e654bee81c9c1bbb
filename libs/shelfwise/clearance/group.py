"""One product group's demand over the remaining weeks of its clearance, as the model gives it to the planner."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.sales import capped_sales


@dataclass(frozen=True)
class GroupDemand:
    """Equation 7 with price ageing, played forward on expected values. In each week, for each article:

        log rate = base + lag * (last week's log rate) + broken * log min(1, stock / threshold)
                   + elasticity * log(price / regular_price) + ageing * (weeks for which the price has stood)
        demand = rate * exposure

    Demand is Poisson, split over sizes and stores by `weights`, and each sells only its own stock.
    """

    regular_price: FloatArray  # (article,)
    base: FloatArray  # (article, week)
    exposure: FloatArray  # (week,) days, times seasonality and the smearing factor
    elasticity: FloatArray  # (week,) the one-week effect, below zero
    broken: FloatArray  # (week,) at least zero
    threshold: FloatArray  # (article,) the stock below which the assortment is broken, f
    lag: float  # from 0 to below 1
    ageing: float  # log kappa, at most zero
    last_log_rate: FloatArray  # (article,)
    last_price: FloatArray  # (article,) as charged
    price_age: IntArray  # (article,) weeks for which that markdown has stood; a regular price does not age
    article: IntArray  # (position,) a position is a size in a store, or several that are alike
    weights: FloatArray  # (position,) alpha: its share of the article's demand
    on_hand: FloatArray | IntArray  # (position,) above zero
    copies: IntArray  # (position,) how many such positions there are

    @cached_property
    def stock(self) -> FloatArray:
        """(article,) units now."""
        return np.bincount(self.article, self.on_hand * self.copies, len(self.regular_price)).astype(float)

    def sold(self, demand: FloatArray) -> FloatArray:
        """Return the expected units sold (article,) once the cumulative mean demand has reached `demand` (article,)."""
        each = capped_sales(demand[self.article] * self.weights, self.on_hand)
        return np.bincount(self.article, each * self.copies, len(demand)).astype(float)

    def play(self, prices: FloatArray) -> FloatArray:
        """(article, week) expected units sold at these prices (article, week)."""
        units = np.zeros(prices.shape)
        log_rate, price, age = self.last_log_rate, self.last_price, self.price_age
        demand = sold = np.zeros(len(prices))
        for week in range(prices.shape[1]):
            stands = np.isclose(prices[:, week], price) & (price < self.regular_price)
            age, price = np.where(stands, np.maximum(age, 1), 0), prices[:, week]
            depth = np.clip((self.stock - sold) / self.threshold, 1e-6, 1)
            log_rate = (
                self.base[:, week]
                + self.lag * log_rate
                + self.broken[week] * np.log(depth)
                + self.elasticity[week] * np.log(price / self.regular_price)
                + self.ageing * age
            )
            demand = demand + np.exp(log_rate) * self.exposure[week]
            units[:, week] = self.sold(demand) - sold
            sold, age = sold + units[:, week], age + 1
        return units
