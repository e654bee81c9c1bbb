"""A simulated category whose history has the habits of real merchants, and whose true demand is known.

Demand is not of the fitted form: two kinds of shopper choose a product and then a channel (a mixed nested logit),
price enters by its square root, and shocks come from the store, the product and the whole category.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, get_args

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.market import AS_OF, CHANNELS, HORIZON, SEGMENTS
from shelfwise.simulation import drift

Habit = Literal["slow_shocks", "chasing_demand", "empty_shelves", "promotions", "shared_shoppers"]
HABITS: tuple[Habit, ...] = get_args(Habit)
_REVIEW_WEEKS = 6  # between price changes, on average


@dataclass(frozen=True)
class Shoppers:
    """A category's true demand. Arrays are (product, zone, channel, week), or broadcast to that."""

    list_price: FloatArray
    market: FloatArray
    appeal: FloatArray
    sensitivity: FloatArray
    nesting: float  # of a product's channels; one is a plain logit
    shared: bool  # whether the products compete for one market

    def during(self, weeks: slice) -> "Shoppers":
        return replace(self, market=self.market[..., weeks], appeal=self.appeal[..., weeks])

    def units(self, prices: FloatArray, attention: FloatArray | float = 0.0) -> FloatArray:
        """Expected units. `attention` is what a promotion adds to a product's appeal."""
        dearness = 2 * (np.sqrt(prices / self.list_price) - 1) * self.sensitivity
        bought = np.zeros(self.appeal.shape)
        for share, keenness, liking in SEGMENTS:
            pull = np.exp((self.appeal + attention + liking - keenness * dearness) / self.nesting)
            channels = pull.sum(axis=2, keepdims=True)
            product = channels**self.nesting
            rivals = product.sum(axis=0, keepdims=True) if self.shared else product
            bought += share * pull / channels * product / (1 + rivals)
        return self.market * bought


@dataclass(frozen=True)
class HabitMarket:
    """The job's input tables, with every optional input, and the truth behind them."""

    tables: dict[str, pd.DataFrame]
    as_of: date
    cells: pd.MultiIndex  # product_id, zone_id, channel, in the order of the arrays
    coming: Shoppers  # over the horizon
    today: FloatArray  # (product, zone, channel)
    cost: FloatArray  # (product, 1, 1)

    @property
    def bare_tables(self) -> dict[str, pd.DataFrame]:
        """The same history from a retailer that records only units and the price paid."""
        sales = self.tables["sales"][["product_id", "zone_id", "channel", "date", "units", "price"]]
        return {"sales": sales, "costs": self.tables["costs"]}

    def profit(self, prices: FloatArray) -> float:
        return float(((prices - self.cost) * self.coming.units(prices[..., None]).sum(-1)).sum())

    def true_gain(self, lines: pd.DataFrame) -> float:
        """The share by which `lines` (product_id, zone_id, channel, price) change profit. Other prices stay."""
        given = lines.set_index(list(self.cells.names))["price"].reindex(self.cells).to_numpy(float)
        prices = np.where(np.isnan(given), self.today.ravel(), given).reshape(self.today.shape)
        return self.profit(prices) / self.profit(self.today) - 1


def simulate_habits(
    habits: Collection[Habit] = HABITS,
    seed: int = 0,
    *,
    products: int = 6,
    zones: int = 6,
    weeks: int = 104,
    test_share: float = 0.0,
) -> HabitMarket:
    """Simulate one category of a retailer with these habits.

    - slow_shocks: demand shocks last for months. They also come with `chasing_demand` and `empty_shelves`.
    - chasing_demand: prices rise with demand. By seed, merchants see this week's demand, last week's, or recent sales.
    - empty_shelves: stock runs out in good weeks. By seed, it is set from the usual sales or from recent ones.
    - promotions: cuts of 15 to 35% for a week, which draw more than a lasting cut and borrow from the next week.
    - shared_shoppers: the products compete for one market.

    Args:
        habits: Those that the retailer has; by default, all.
        seed: Fixes the retailer and its history.
        products: How many the category has.
        zones: How many there are, each with stores and online orders.
        weeks: The length of the history.
        test_share: The share of price changes that include a random move, which `price_test` records.

    Returns:
        A `HabitMarket` with the job's input `tables`. Its `true_gain` judges prices on the true demand.

    >>> market = simulate_habits(["promotions"], products=2, zones=3)
    >>> market.tables["sales"].groupby(["product_id", "zone_id", "channel"]).ngroups
    12
    """
    rng = np.random.default_rng([seed, *(habit in habits for habit in HABITS)])
    slow = bool({"slow_shocks", "chasing_demand", "empty_shelves"} & set(habits))
    shoppers, shock = _shoppers(rng, products, zones, weeks + HORIZON, slow, "shared_shoppers" in habits)
    cost = _costs(rng, shoppers)
    past = _trade(rng, shoppers, shock, cost, habits, seed, weeks, test_share)
    names = [f"P{n + 1:04d}" for n in range(products)], [f"Z{n + 1:02d}" for n in range(zones)], CHANNELS
    cells = pd.MultiIndex.from_product(names, names=["product_id", "zone_id", "channel"])
    sales = cells.to_frame(index=False).loc[np.arange(len(cells)).repeat(weeks)].reset_index(drop=True)
    sales["date"] = np.tile(
        pd.Timestamp(AS_OF) + pd.to_timedelta(7 * np.arange(-weeks, 0), unit="D"), len(cells)
    )
    tables = {
        "sales": sales.assign(**{name: values.ravel() for name, values in past.items()}),
        "costs": pd.DataFrame({"product_id": names[0], "unit_cost": cost.ravel()}),
        "products": pd.DataFrame({"product_id": names[0], "category": "Category"}),
    }
    coming = shoppers.during(slice(weeks, None))
    return HabitMarket(tables, AS_OF, cells, coming, past["regular_price"][..., -1], cost)


def _shoppers(
    rng: np.random.Generator, products: int, zones: int, weeks: int, slow: bool, shared: bool
) -> tuple[Shoppers, FloatArray]:
    """The demand, and the logarithm of its shocks."""

    def shocks(shape: tuple[int, ...], spread: float) -> FloatArray:
        memory = rng.uniform(0.9, 0.97) if slow else 0.5
        return drift(rng, int(np.prod(shape)), weeks, spread * (1 if slow else 0.3), memory).reshape(
            *shape, weeks
        )

    years = np.arange(weeks) / 52.18
    shock = shocks((products, 1, 1), 0.14) + shocks((products, zones, 1), 0.1) + shocks((1, 1, 1), 0.05)
    shock = shock + shocks((products, zones, 2), 0.04)
    traffic = rng.normal(0, 0.03, (1, zones, 1, weeks)) + rng.normal(0, 0.02, (products, 1, 1, weeks))
    season = 0.12 * np.cos(2 * np.pi * (years - rng.random())) + 0.2 * (np.abs(years % 1 - 0.8) < 0.02)
    size = rng.lognormal(0, 0.4, (1, zones, 1, 1)) * (100 * products if shared else 300)
    appeal = rng.normal(-0.6, 0.35, (products, 1, 1, 1)) + rng.normal(0, 0.15, (products, zones, 2, 1))
    appeal[:, :, 0] -= 0.7
    appeal += np.log(3 / products) if shared else 0.0
    sensitivity = rng.uniform(2.2, 3.6, (products, 1, 1, 1)) * rng.lognormal(0, 0.12, (1, zones, 1, 1))
    sensitivity = sensitivity * rng.lognormal(0, 0.06, (products, zones, 2, 1)) * np.array([[1.15], [1]])
    return Shoppers(
        rng.uniform(15, 45, (products, 1, 1, 1)),
        size * np.exp(shock + traffic + season),
        np.broadcast_to(appeal, (products, zones, 2, weeks)),
        sensitivity,
        float(rng.uniform(0.75, 0.95)),
        shared,
    ), shock


def _costs(rng: np.random.Generator, shoppers: Shoppers) -> FloatArray:
    """Costs at which the list prices would be best, with the error of a merchant who does not know demand."""
    week, listed = shoppers.during(slice(0, 1)), shoppers.list_price
    sold = week.units(listed).sum((1, 2, 3))
    # The margin that is best if all prices move together, which with sharing is far wider than for one alone.
    lost = 1 - week.units(listed * 1.0001).sum((1, 2, 3)) / sold
    margin = 1e-4 / (lost.mean() if shoppers.shared else lost)
    share = np.clip(margin * rng.lognormal(0, 0.2, len(sold)), 0.15, 0.85)
    return (listed.ravel() * (1 - share)).round(2)[:, None, None]


def _trade(
    rng: np.random.Generator,
    shoppers: Shoppers,
    shock: FloatArray,
    cost: FloatArray,
    habits: Collection[Habit],
    seed: int,
    weeks: int,
    test_share: float,
) -> dict[str, FloatArray]:
    """The columns of `sales`, week by week, since merchants react to what has sold."""
    shape, listed = shoppers.appeal.shape[:3], shoppers.list_price[..., 0]
    names = ("units", "price", "regular_price", "promo_flyer", "in_stock", "price_test", "unit_cost")
    past = {name: np.zeros((*shape, weeks)) for name in names}
    usual = shoppers.during(slice(0, weeks)).units(shoppers.list_price).mean(-1)
    regular, tested, borrowed = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for week in range(weeks):
        recent = past["units"][..., max(week - 4, 0) : week].mean(-1) if week else usual
        signal = (shock[..., week], shock[..., max(week - 1, 0)], 0.5 * np.log((recent + 1) / (usual + 1)))[
            seed % 3
        ]
        level = _by_price_list(rng.normal(0, 0.075, shape))
        if "chasing_demand" in habits:
            level = 0.6 * level + 0.4 * _by_price_list(signal, mean=True)
        test = _by_price_list(rng.uniform(-0.12, 0.12, shape) * (rng.random(shape) < test_share))
        reviewed = _by_price_list(rng.random(shape) < 1 / _REVIEW_WEEKS) > 0 if week else np.ones(shape, bool)
        regular = np.where(reviewed, np.rint(listed * np.exp(level) * (1 + test)) - 0.01, regular)
        tested = np.where(reviewed, test, tested)

        promoted = rng.random((shape[0], 1, 1)) < 0.1 * ("promotions" in habits)
        price = (regular * (1 - promoted * rng.uniform(0.15, 0.35, promoted.shape))).round(2)
        now = shoppers.during(slice(week, week + 1))
        attention = (1 - price / regular) * rng.uniform(1.5, 3, promoted.shape)
        wanted = now.units(price[..., None], attention[..., None])[..., 0] * (1 - borrowed)
        borrowed = promoted * rng.uniform(0.15, 0.35, promoted.shape)
        demand = rng.poisson(wanted * rng.gamma(200, 1 / 200, shape)).astype(float)
        stock = np.full(shape, np.inf)
        if "empty_shelves" in habits:
            planned = (usual, 0.5 * (usual + recent))[seed % 2] * (1 + promoted)
            stock = np.ceil(1.15 * planned * rng.lognormal(0, 0.08, shape))
        units = np.minimum(demand, stock)
        in_stock = np.where(demand > units, units / np.maximum(demand, 1), 1)
        values = (units, price, regular, promoted, in_stock.round(2), tested.round(4), cost)
        for name, value in zip(names, values, strict=True):
            past[name][..., week] = value
    return past


def _by_price_list(values: np.ndarray, mean: bool = False) -> FloatArray:
    """Values by (product, zone, channel), with one for all zones online."""
    values = values.astype(float)
    values[:, :, 0] = values[:, :, 0].mean(axis=1, keepdims=True) if mean else values[:, :1, 0]
    return values
