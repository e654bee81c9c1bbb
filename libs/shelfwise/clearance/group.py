"""One product group's demand over the remaining weeks of its clearance, as the model gives it to the planner."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.demand.response import price_effect
from shelfwise.sales import capped_sales

_POINTS = np.linspace(0, 0.99, 34)
_SERVED = 0.9  # of the stock that has arrived, the most that is expected to sell while more is due


@dataclass(frozen=True)
class Doubt:
    """How far off a forecast may be. All are standard deviations in log demand, unless they say otherwise."""

    anchor: FloatArray  # (article,) the log discount last seen, where an error in the response does no harm
    level: FloatArray  # (article,) its own level now
    shared_level: float
    drift: float  # of an article's level in a week
    noise: float  # of an article's week
    elasticity: float
    bend: float
    correlation: float  # between the last two
    bias: float  # in the elasticity, from what the merchants knew
    own_response: float  # of an article's elasticity about its group's
    ageing: float
    swing: float = 0.0  # the part of a week's drift that articles of one regular price share

    @property
    def tilt(self) -> float:
        """All the doubt in one article's elasticity."""
        return float(np.sqrt(self.elasticity**2 + self.bias**2 + self.own_response**2))


@dataclass(frozen=True)
class GroupDemand:
    """Equation 7 with price ageing, played forward on expected values. In each week, for each article:

        log rate = base + lag * (last week's log rate) + broken * log min(1, stock / threshold)
                   + the price effect + ageing * (weeks for which the price has stood)
        demand = rate * exposure

    The price effect is elasticity * log(price / regular_price), curved by `bend`. Demand is Poisson, split over
    sizes and stores by `weights`, and each sells only its own stock.

    With `shape` and `tilts`, sales are the mean over the doubt in each article's level and elasticity.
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
    bend: float = 0.0  # at most zero
    doubt: Doubt | None = None
    shape: FloatArray | None = None  # (article,) of a gamma distribution for its level
    tilts: tuple[float, ...] = (0.0,)  # equally likely errors in the elasticity, about the doubt's anchor
    power: float = 0.0  # that of the bend
    hiding: float = 0.0  # the share on display falls by this power of the share of positions in stock
    due: FloatArray | None = None  # (article, week) the part of its stock that has not yet arrived
    stretch: FloatArray | None = (
        None  # (article,) the stock that one sale takes, counting what is out to be returned
    )

    def hedged(self) -> "GroupDemand":
        """This demand averaged over its doubt.

        Income adds up over articles, so only each article's own errors matter to its mean. Those in its level make
        its demand negative binomial, and those in its elasticity are taken at one deviation either way.
        """
        doubt = self.doubt
        assert doubt is not None
        variance = doubt.level**2 + doubt.shared_level**2 + doubt.drift**2 * (len(self.exposure) - 1) / 3
        return replace(self, shape=1 / np.expm1(variance), tilts=(-doubt.tilt, doubt.tilt))

    def pull(self, week: int, article: IntArray | int, prices: FloatArray, tilt: float) -> FloatArray:
        """The price effect on the log rate. `article` and `prices` broadcast.

        Opposite tilts average to the forecast, so that doubt never makes a cut look better.
        """
        discount = np.log(prices / self.regular_price[article])
        effect = price_effect(self.elasticity[week], self.bend, discount, self.power)
        if not tilt or self.doubt is None:
            return effect
        swing = tilt * (1 - self.lag) * (discount - self.doubt.anchor[article])
        return effect + np.log(2) - np.logaddexp(0, swing * 2)

    @cached_property
    def stock(self) -> FloatArray:
        """(article,) units now."""
        return np.bincount(self.article, self.on_hand * self.copies, len(self.regular_price)).astype(float)

    def sold(self, demand: FloatArray) -> FloatArray:
        """Return the expected units sold (article,) once the cumulative mean demand has reached `demand` (article,)."""
        if self.hiding:
            met, asked = self._on_display
            place = np.minimum((asked < demand[:, None]).sum(axis=1), asked.shape[1] - 1).clip(1)
            around = np.arange(len(demand))[:, None], place[:, None] + np.array([-1, 0])
            (low, high), (least, most) = asked[around].T, met[around].T
            demand = least + (most - least) * np.minimum((demand - low) / (high - low), 1)
        return self._sold_on_display(demand)

    @cached_property
    def _on_display(self) -> tuple[FloatArray, FloatArray]:
        """Two tables (article, point): the demand that finds its size on display, and the demand that it takes."""
        met = np.maximum(self.stock, 1)[:, None] * _POINTS / (1 - _POINTS)
        sold = np.column_stack([self._sold_on_display(each) for each in met.T])
        stocked = np.maximum(np.diff(sold) / np.diff(met), 1e-12)
        shown = np.clip(stocked / stocked[:, :1], 1e-4, 1) ** self.hiding
        return met, np.pad((np.diff(met) / shown).cumsum(axis=1), ((0, 0), (1, 0)))

    def _sold_on_display(self, demand: FloatArray) -> FloatArray:
        shape = None if self.shape is None else self.shape[self.article]
        stretch = 1.0 if self.stretch is None else self.stretch
        each = capped_sales((demand * stretch)[self.article] * self.weights, self.on_hand, shape)
        return np.bincount(self.article, each * self.copies, len(demand)).astype(float) / stretch

    @cached_property
    def arrived(self) -> FloatArray:
        """(article, week) today's stock and what has come in since, before any sales."""
        return self.stock[:, None] - (np.zeros(self.base.shape) if self.due is None else self.due)

    @cached_property
    def most_demand(self) -> FloatArray:
        """(article, week) the cumulative demand that can be served until the rest arrives. Any more is lost."""
        most = np.full(self.base.shape, np.inf)
        for week in np.flatnonzero(self.due.any(axis=0)) if self.due is not None else ():
            goal = _SERVED * self.arrived[:, week] / (1.0 if self.stretch is None else self.stretch)
            low, high = np.zeros(len(goal)), np.ones(len(goal))
            for _ in range(16):
                middle = (low + high) / 2
                short = self.sold(self.stock * middle / (1 - middle)) < goal
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            most[:, week] = np.where(self.arrived[:, week] < self.stock, self.stock * low / (1 - low), np.inf)
        return most

    def play(self, prices: FloatArray) -> FloatArray:
        """(article, week) expected units sold at these prices (article, week)."""
        return np.asarray(np.mean([self._play(prices, tilt) for tilt in self.tilts], axis=0))

    def _play(self, prices: FloatArray, tilt: float) -> FloatArray:
        units, every = np.zeros(prices.shape), np.arange(len(prices))
        log_rate, price, age = self.last_log_rate, self.last_price, self.price_age
        demand = sold = np.zeros(len(prices))
        for week in range(prices.shape[1]):
            stands = np.isclose(prices[:, week], price) & (price < self.regular_price)
            age, price = np.where(stands, np.maximum(age, 1), 0), prices[:, week]
            depth = np.clip((self.arrived[:, week] - sold) / self.threshold, 1e-6, 1)
            log_rate = (
                self.base[:, week]
                + self.lag * log_rate
                + self.broken[week] * np.log(depth)
                + self.pull(week, every, price, tilt)
                + self.ageing * age
            )
            demand = np.minimum(demand + np.exp(log_rate) * self.exposure[week], self.most_demand[:, week])
            units[:, week] = self.sold(demand) - sold
            sold, age = sold + units[:, week], age + 1
        return units
