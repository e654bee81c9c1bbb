"""The true demand of the simulated market, which deliberately differs from the fitted model.

Shoppers buy below their reservation price, so the elasticity falls as the cut deepens. A new cut brings a
short-lived rise in demand, each article's popularity follows a random walk, and a store that runs out of the
key size usually takes the article off display.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from shelfwise.arrays import FloatArray, IntArray

SIZES = ("S", "M", "L")
KEY_SIZE = 1
REGULAR_PRICES = np.array([19.99, 25.99, 29.99, 39.99, 49.99])
WEEKDAYS = np.array([0.75, 0.75, 0.85, 0.95, 1.2, 1.6, 0.9])  # from Monday, when every week starts
REGULAR_WEEKS = 8
SHOWN_WITHOUT_KEY_SIZE = 0.4  # the daily probability that an article without its key size is on display
BUZZ_KEPT = 0.5  # the share of a cut's extra demand that lasts into the next week
# The weekly deviations of log demand: an article's lasting one, and the passing ones of a group, an article and all.
FASHION, WEATHER, NOISE, LUCK = 0.08, 0.06, 0.1, 0.07


@dataclass(frozen=True)
class Shelves:
    """The state between two weeks. Leading axes, if any, are independent repetitions."""

    week: int  # the coming one; 1 is the clearance's first
    stock: IntArray  # (..., article, store, size)
    price: FloatArray  # (article,)
    buzz: FloatArray  # (article,) extra demand left from recent cuts, as a share


@dataclass(frozen=True)
class Week:
    """What the tills and the stock system record in one week."""

    on_hand: IntArray  # (day, ..., article, store, size) opening
    units: IntArray  # the same
    after: Shelves


@dataclass(frozen=True)
class Shoppers:
    """One season in one country."""

    group: IntArray  # (article,)
    regular_price: FloatArray  # (article,)
    first_week: IntArray  # (article,)
    bought: IntArray  # (article, store, size)
    interest: FloatArray  # (article, week) daily demand at the regular price, from the season's first week
    share: FloatArray  # (article, store, size)
    median: FloatArray  # (article,) reservation price, as a share of the regular price
    spread: FloatArray  # (article,) of that logistic distribution
    course: FloatArray  # (article, week) the part of `interest` that could be known beforehand
    fashion: FloatArray  # (article, week) the log of its lasting shocks so far

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        tastes: FloatArray,
        articles: int,
        stores: int,
        traffic: FloatArray,
        luck: FloatArray,
    ) -> Self:
        """Draw a season with `articles` in each group.

        `tastes` (group,) are the groups' price sensitivities, and `traffic` and `luck` (week,) scale the demand.
        """
        group = np.repeat(np.arange(len(tastes)), articles)
        count, weeks = len(group), np.arange(len(traffic)) + 1 - REGULAR_WEEKS
        tier = np.arange(count) % articles % len(REGULAR_PRICES)
        first_week = rng.integers(0, 4, count) + weeks[0]
        planned = stores * rng.lognormal(0, 0.4, count) * (REGULAR_PRICES[tier] / 30) ** -0.4
        misjudged = rng.normal(0, 0.25, (len(tastes), len(REGULAR_PRICES)))[group, tier]
        appeal = planned * rng.lognormal(misjudged, 0.3)
        fashion = rng.normal(0, FASHION, (count, len(weeks))).cumsum(axis=1)
        fading = (1 + np.maximum(weeks - first_week[:, None], 0) / 6) ** -rng.uniform(0.3, 0.9, (count, 1))
        weather = rng.normal(0, WEATHER, (len(tastes), len(weeks)))[group]
        noise = rng.normal(0, NOISE, fashion.shape)
        interest = appeal[:, None] * fading * (traffic * luck) * np.exp(fashion + weather + noise)
        usual = rng.dirichlet(np.full(stores, 8.0))[:, None] * np.array([0.28, 0.44, 0.28])
        share = usual * rng.lognormal(0, 0.2, (count, stores, len(SIZES)))
        sensitivity = (tastes * rng.lognormal(0, 0.08, len(tastes)))[group] * rng.lognormal(0, 0.1, count)
        cover = 150 * rng.lognormal(0, 0.15, len(tastes))[group]  # days of planned demand that are bought
        return cls(
            group=group,
            regular_price=REGULAR_PRICES[tier],
            first_week=first_week,
            bought=np.ceil((planned * cover)[:, None, None] * usual).astype(np.int64),
            interest=interest * (weeks >= first_week[:, None]),
            share=share / share.sum(axis=(1, 2), keepdims=True),
            median=rng.normal(0.5, 0.04, count),
            spread=0.18 / sensitivity,
            course=appeal[:, None] * fading * traffic,
            fashion=fashion,
        )

    def foreseen(self, week: int) -> Self:
        """The mean demand from `week` on, to one who knows all that has happened and none of the shocks to come."""
        now = week + REGULAR_WEEKS - 1
        ahead = np.maximum(np.arange(self.course.shape[1]) - now + 1, 0)
        variance = FASHION**2 * ahead + WEATHER**2 + NOISE**2 + LUCK**2
        return replace(self, interest=self.course * np.exp(self.fashion[:, [now - 1]] + variance / 2))

    def opening(self) -> Shelves:
        return Shelves(1 - REGULAR_WEEKS, self.bought, self.regular_price, np.zeros(len(self.group)))

    def daily_demand(
        self, week: int, price: FloatArray, last_price: FloatArray, buzz: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Mean daily demand (..., article) with every size on display, and this week's buzz."""
        buzz = np.maximum(BUZZ_KEPT * buzz, np.clip(1 - price / last_price, 0, 0.3))
        willing = expit((self.median - price / self.regular_price) / self.spread)
        lift = willing / expit((self.median - 1) / self.spread)
        return self.interest[:, week + REGULAR_WEEKS - 1] * lift * (1 + buzz), buzz

    def trade(self, shelves: Shelves, price: FloatArray, rng: np.random.Generator) -> Week:
        """One week at these prices (..., article)."""
        demand, buzz = self.daily_demand(shelves.week, price, shelves.price, shelves.buzz)
        stock, on_hand, units = shelves.stock, [], []
        for weekday in WEEKDAYS:
            shown = (stock[..., KEY_SIZE] > 0) | (rng.random(stock.shape[:-1]) < SHOWN_WITHOUT_KEY_SIZE)
            pull = shown * rail_appeal(stock.sum(axis=-1)) * demand[..., None] * weekday
            on_hand.append(stock)
            units.append(np.minimum(stock, rng.poisson(pull[..., None] * self.share)))
            stock = stock - units[-1]
        return Week(np.array(on_hand), np.array(units), Shelves(shelves.week + 1, stock, price, buzz))


def rail_appeal(units: IntArray | FloatArray) -> FloatArray:
    """Return the factor, from 0.5 to 1, by which demand falls when a store has few units of an article on display."""
    return 1 - 0.5 * np.exp(-units / 5)
