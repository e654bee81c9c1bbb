"""A simulated fashion retailer: a past season cleared by the manual rule, and a clearance under way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from math import isqrt

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.clearance.demand.aggregate import aggregate
from shelfwise.clearance.manual import COMMITTEE, OrdinaryRule, manual_prices
from shelfwise.clearance.shoppers import (
    KEY_SIZE,
    LUCK,
    REGULAR_PRICES,
    REGULAR_WEEKS,
    SIZES,
    WEEKDAYS,
    Shelves,
    Shoppers,
    Week,
)
from shelfwise.errors import InputError
from shelfwise.price_tests import PriceTest

__all__ = ["Market", "Season", "aggregate", "draw_seasons", "market_tables", "simulate_market"]

COUNTRIES = ("BE", "IE")
GROUPS = ("knitwear", "shirts", "trousers")
STARTS = {"2025-summer": pd.Timestamp("2025-07-07"), "2025-winter": pd.Timestamp("2026-01-05")}
LADDER = np.array([4.99, 5.99, 7.99, 9.99, 12.99, 15.99, 19.99, 22.99, 25.99, 29.99, 39.99])
SALVAGE_PRICE = 2.0
WEEKS_GONE = 2
REPETITIONS = 20


@dataclass(frozen=True)
class Habits:
    """What the merchants know beyond the sales figures, and how often they toss a coin."""

    swings: float = 0.0  # the weekly standard deviation of lasting turns in a price tier's appeal
    insight: float = (
        0.0  # ladder steps that they cut for each unit of log demand that they see it is about to lose
    )
    tested: float = 0.0  # the chance that a category's week is a test between its price and one step lower


@dataclass(frozen=True)
class Season:
    """One country's season, as far as it has been simulated."""

    country: str
    name: str
    shoppers: Shoppers
    length: int  # weeks of clearance
    played: tuple[Week, ...] = ()
    habits: Habits = Habits()
    tests: tuple[FloatArray, ...] = ()  # each played week's price_test (article,)

    @property
    def shelves(self) -> Shelves:
        return self.played[-1].after if self.played else self.shoppers.opening()

    @property
    def today(self) -> pd.Timestamp:
        return STARTS[self.name] + pd.Timedelta(weeks=self.shelves.week - 1)

    @property
    def article_ids(self) -> list[str]:
        return [f"{self.name[5].upper()}{number:05d}" for number in range(len(self.shoppers.group))]

    def after(
        self, prices: FloatArray, rng: np.random.Generator, tests: FloatArray | None = None
    ) -> "Season":
        """The season one week on, at these prices (article,)."""
        week, moves = self.shoppers.trade(self.shelves, prices, rng), 0 * prices if tests is None else tests
        return replace(self, played=(*self.played, week), tests=(*self.tests, np.nan_to_num(moves)))

    def manual_prices(self) -> FloatArray:
        """(article,) what the committee would charge in the coming week, judging by the last three days."""
        now = self.shelves
        prices = now.price.copy()
        if now.week >= 1:
            stock = now.stock.sum(axis=(1, 2)).astype(float)
            rate = self.played[-1].units[-3:].sum(axis=(0, 2, 3)) * 7 / WEEKDAYS[-3:].sum()
            for group in np.unique(self.shoppers.group):
                own, left = self.shoppers.group == group, self.length - now.week + 1
                prices[own] = manual_prices(prices[own], stock[own], rate[own], LADDER, left, now.week == 1)
        return prices

    def manually_until(self, week: int, rng: np.random.Generator) -> "Season":
        season = self
        while season.shelves.week < week:
            prices, tests = season._merchants_prices(rng)
            season = season.after(prices, rng, tests)
        return season

    def _merchants_prices(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """The coming week's prices and price_test (article,), by their habits."""
        now, shoppers, prices = self.shelves, self.shoppers, self.manual_prices()
        tests = np.zeros(len(prices))
        if now.week < 1 or not (self.habits.insight or self.habits.tested):
            return prices, tests
        before, coming = shoppers.interest[:, now.week + REGULAR_WEEKS - 2 :][:, :2].T
        for _, own in pd.Series(prices).groupby([shoppers.group, shoppers.regular_price]).indices.items():
            step = int(np.searchsorted(LADDER, prices[own[0]] - 1e-9))
            if self.habits.insight:
                loss = np.log(before[own].sum() / coming[own].sum())
                highest = (
                    np.searchsorted(LADDER, now.price[own[0]] * (0.8 if now.week == 1 else 1) + 1e-9) - 1
                )
                step = int(max(highest - np.clip(round(self.habits.insight * loss), 0, 3), 0))
            prices[own] = LADDER[step]
            if step and rng.random() < self.habits.tested:
                prices[own], tests[own] = PriceTest(LADDER[[step]], LADDER[[step - 1]]).tossed(rng)
        return prices, tests

    def true_income(self, policy: Callable[[Shelves, np.ndarray], FloatArray], repetitions: int) -> float:
        """Mean income from now on, with salvage. `policy` takes the shelves and last week's units, and gives prices."""
        rng, now, income = np.random.default_rng(0), self.shelves, 0.0
        shelves = replace(now, stock=np.repeat(now.stock[None], repetitions, axis=0))
        units = np.repeat(self.played[-1].units.sum(axis=(0, 2, 3))[None], repetitions, axis=0)
        while shelves.week <= self.length:
            before, shelves = shelves.stock, self.shoppers.trade(shelves, policy(shelves, units), rng).after
            units = (before - shelves.stock).sum(axis=(2, 3))
            income += (units * shelves.price).sum()
        return float(income + SALVAGE_PRICE * shelves.stock.sum()) / repetitions

    def listed_income(self, prices: pd.DataFrame, repetitions: int = REPETITIONS) -> float:
        """`true_income` at `prices` (article_id, week, price). An article keeps its price in a week with no row."""

        def policy(shelves: Shelves, _: FloatArray) -> FloatArray:
            listed = prices[prices["week"] == shelves.week].set_index("article_id")["price"].astype(float)
            price = listed.reindex(self.article_ids).to_numpy()
            return np.where(np.isnan(price), shelves.price, price)

        return self.true_income(policy, repetitions)

    def ordinary_income(self, rule: OrdinaryRule = COMMITTEE, repetitions: int = REPETITIONS) -> float:
        """`true_income` under the rule, which reads each week's sales."""

        def policy(shelves: Shelves, units: FloatArray) -> FloatArray:
            prices, stock = shelves.price + 0.0 * units, shelves.stock.sum(axis=(2, 3)).astype(float)
            left, first = self.length - shelves.week + 1, shelves.week == 1
            for run, group in product(range(repetitions), np.unique(self.shoppers.group)):
                own = run, self.shoppers.group == group
                prices[own] = manual_prices(prices[own], stock[own], units[own], LADDER, left, first, rule)
            return prices

        return self.true_income(policy, repetitions)


def draw_seasons(
    rng: np.random.Generator,
    country: str,
    groups: int,
    articles: int = 18,
    stores: int = 4,
    length: int = 8,
    habits: Habits | None = None,
) -> list[Season]:
    """Simulate a country's past season to its end, and its current one up to the start of the clearance."""
    tastes = rng.lognormal(rng.normal(0, 0.12), 0.15, groups)
    weeks = np.arange(1 - REGULAR_WEEKS, length + 1)
    seasons, habits = [], habits or Habits()
    for name, until in zip(STARTS, (length + 1, 1), strict=True):
        crowd = 1 + 0.25 * (weeks >= 1) * 0.6 ** np.maximum(weeks - 1, 0)
        christmas = 1 + 0.3 * np.isin(weeks, (-2, -1)) * name.endswith("winter")
        shoppers = Shoppers.draw(
            rng, tastes, articles, stores, crowd * christmas, rng.lognormal(0, LUCK, len(weeks))
        )
        if habits.swings:
            tier = np.searchsorted(REGULAR_PRICES, shoppers.regular_price)
            turns = rng.normal(0, habits.swings, (groups, len(REGULAR_PRICES), len(weeks))) * (weeks >= 1)
            swung = shoppers.interest * np.exp(turns.cumsum(axis=2))[shoppers.group, tier]
            shoppers = replace(shoppers, interest=swung)
        seasons.append(Season(country, name, shoppers, length, habits=habits).manually_until(until, rng))
    return seasons


def _group_name(group: int) -> str:
    line, kind = divmod(group, len(GROUPS))
    return GROUPS[kind] + (f"-{line + 1}" if line else "")


def _articles(season: Season) -> pd.DataFrame:
    shoppers = season.shoppers
    return pd.DataFrame(
        {
            "country": season.country,
            "article_id": season.article_ids,
            "product_group": [_group_name(group) for group in shoppers.group],
            "season": season.name,
            "regular_price": shoppers.regular_price,
            "purchase_units": shoppers.bought.sum(axis=(1, 2)),
            "introduced_on": STARTS[season.name] + pd.to_timedelta(7 * (shoppers.first_week - 1), unit="D"),
        }
    )


def _daily(season: Season, countries: pd.Index, ids: pd.Index) -> pd.DataFrame:
    on_hand = np.concatenate([week.on_hand for week in season.played], dtype=np.int32)
    units = np.concatenate([week.units for week in season.played], dtype=np.int32)
    days = np.arange(len(units)) - 7 * REGULAR_WEEKS
    introduced = days[:, None] >= 7 * (season.shoppers.first_week - 1)
    listed = np.broadcast_to(introduced[:, :, None, None], units.shape)
    day, article, store, size = np.nonzero(listed)
    stores = pd.Index([f"S{number + 1:03d}" for number in range(units.shape[2])])
    coded = pd.Categorical.from_codes
    tests = np.array(season.tests)
    return pd.DataFrame(
        {
            "country": coded(np.full(len(day), countries.get_loc(season.country)), countries),
            "store_id": coded(store, stores),
            "article_id": coded(ids.get_indexer(pd.Index(season.article_ids))[article], ids),
            "size": coded(size, pd.Index(SIZES)),
            "date": (STARTS[season.name] + pd.to_timedelta(days, unit="D"))[day],
            "units": units[listed],
            "on_hand": on_hand[listed],
            "price": np.array([week.after.price for week in season.played])[day // 7, article],
            **({"price_test": tests[day // 7, article]} if tests.any() else {}),
        }
    )


def market_tables(seasons: list[Season]) -> dict[str, pd.DataFrame]:
    """The clearance job's input tables, as the retailer has recorded them so far."""
    articles = pd.concat(map(_articles, seasons), ignore_index=True)
    countries, ids = pd.Index(articles["country"].unique()), pd.Index(articles["article_id"].unique())
    calendar = [
        (
            s.country,
            s.name,
            STARTS[s.name],
            STARTS[s.name] + pd.Timedelta(days=7 * s.length - 1),
            SALVAGE_PRICE,
        )
        for s in seasons
    ]
    return {
        "articles": articles,
        "daily": pd.concat([_daily(season, countries, ids) for season in seasons], ignore_index=True),
        "calendar": pd.DataFrame(
            calendar, columns=["country", "season", "starts_on", "ends_on", "salvage_price"]
        ),
        "ladder": pd.DataFrame(
            [(c, price) for c in countries for price in LADDER], columns=["country", "price"]
        ),
        "key_sizes": pd.DataFrame(
            {"product_group": articles["product_group"].unique(), "size": SIZES[KEY_SIZE]}
        ),
    }


@dataclass(frozen=True)
class Market:
    """The clearance job's input tables, and the true state of the seasons under way."""

    tables: Mapping[str, pd.DataFrame]
    as_of: date
    current: tuple[Season, ...]

    def true_revenue(self, prices: pd.DataFrame) -> float:
        """Mean revenue of the remaining weeks and the salvage, at `prices` (country, article_id, week, price).

        An article keeps its last price in any week that has no row.
        """
        return sum(
            season.listed_income(prices[prices["country"] == season.country]) for season in self.current
        )


def simulate_market(scale: int = 1, seed: int = 0) -> Market:
    """Simulate a fashion retailer in two countries, with one past season and a clearance two weeks old.

    Args:
        scale: Multiplies the number of product groups times stores. There are about 200,000 daily rows at 1.
        seed: Fixes every random draw.

    Returns:
        A `Market` with the date `as_of`, the method `true_revenue` and these `tables`.
            articles: country, article_id, product_group, season, regular_price, purchase_units,
                introduced_on.
            daily: country, store_id, article_id, size, date, units, on_hand, price.
            calendar: country, season, starts_on, ends_on, salvage_price.
            ladder: country, price.
            key_sizes: product_group, size.

    Raises:
        InputError: The scale is below 1.

    >>> market = simulate_market(seed=0)
    >>> str(market.as_of), len(market.tables["articles"])
    ('2026-01-19', 216)
    """
    if scale < 1:
        raise InputError(f"The scale is {scale}. Give a whole number of at least 1.")
    wider = max(factor for factor in range(1, isqrt(scale) + 1) if scale % factor == 0)
    rng, seasons = np.random.default_rng(seed), []
    for country in COUNTRIES:
        past, current = draw_seasons(rng, country, len(GROUPS) * scale // wider, stores=4 * wider)
        seasons += [past, current.manually_until(WEEKS_GONE + 1, rng)]
    return Market(market_tables(seasons), seasons[-1].today.date(), tuple(seasons[1::2]))
