"""A simulated retailer of seasonal goods, whose true demand is known.

It has several features that the fitted model lacks: each item has its own shape and drift, some locations are
richer than others, noise is lognormal, and merchants mark down in response to slow sales. With `insight`,
appeal also wanders through the season, and merchants see it before the sales show it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.sales import capped_sales
from shelfwise.seasonal.outlook import Draws

FamilyName = Literal["weibull", "two_segments"]
WEEKS = 14
LOCATIONS = 5
SEASONS = np.array(["2023-09-04", "2024-09-02", "2025-09-01"], dtype="datetime64[D]")
CATEGORIES = np.array(["coats", "knitwear"], dtype=object)
NOISE = 0.2  # the deviation of a week's log demand
DISPERSION = float(np.expm1(NOISE**2))
KEYS = ["item_id", "location_id"]


@dataclass(frozen=True)
class TrueDemand:
    """Arrays over item-locations (row). Prices are shares of list."""

    family: FamilyName
    shoppers: FloatArray  # (row, week) visitors who consider the item
    worth: FloatArray  # (row, week) the scale of their reservation prices
    shape: FloatArray  # (row, 1)

    def mean(self, shares: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Expected demand (..., row, week) at prices that broadcast to that shape."""
        relative, shape = shares / self.worth[rows], self.shape[rows]
        if self.family == "weibull":
            return self.shoppers[rows] * np.exp(-(relative**shape))
        devotees = special.ndtr(-np.log(relative / 1.25) * shape)
        bargain_hunters = special.ndtr(-np.log(relative / 0.6) * 2 * shape)
        return self.shoppers[rows] * (0.35 * devotees + 0.65 * bargain_hunters)


def draw_demand(mean: FloatArray, rng: np.random.Generator) -> IntArray:
    return rng.poisson(mean * rng.lognormal(-(NOISE**2) / 2, NOISE, mean.shape))


@dataclass(frozen=True)
class Market:
    """The seasonal job's input tables, and the true demand that generated them."""

    tables: dict[str, pd.DataFrame]  # items, history, traffic
    as_of: pd.Timestamp
    truth: TrueDemand  # in the order of the items table

    def standings(self) -> pd.DataFrame:
        """The items in season, with the columns of `price_item` that say where each location stands today."""
        items = self.tables["items"].loc[lambda rows: rows["ends_on"] >= self.as_of]
        rows = self.tables["history"].merge(items[[*KEYS, "list_price"]]).sort_values("period_starts_on")
        changed = rows["price"] != rows.groupby(KEYS)["price"].shift().fillna(rows["list_price"])
        rows = rows.assign(
            changed=changed, since=((self.as_of - rows["period_starts_on"]).dt.days // 7)[changed]
        )
        so_far = rows.groupby(KEYS).agg(
            current_price=("price", "last"),
            changes=("changed", "sum"),
            periods_since_change=("since", "min"),
            sold=("units", "sum"),
        )
        untouched = {
            "current_price": items["list_price"],
            "changes": 0,
            "periods_since_change": WEEKS,
            "sold": 0,
        }
        return items.join(so_far, on=KEYS).fillna(untouched)

    def true_draws(self, item_id: str, count: int = 8) -> Callable[[str, FloatArray], Draws]:
        """An item's true demand, `count` times over, as the `draws` on which `price_item` values a plan."""
        items, now = self.tables["items"], (self.as_of - pd.Timestamp(SEASONS[-1])).days // 7
        rows = {items["location_id"].iloc[row]: row for row in np.flatnonzero(items["item_id"] == item_id)}

        def draws(location_id: str, prices: FloatArray) -> Draws:
            row = rows[location_id]
            means = self.truth.mean(prices[:, None, None] / items["list_price"].iloc[row], np.array([row]))
            means = np.tile(means[:, 0, now:].T, (count, 1, 1))
            return Draws(means, DISPERSION, np.arange(now, WEEKS) / WEEKS, (int(row),))

        return draws

    def true_revenue(self, paths: pd.DataFrame) -> float:
        """Expected revenue and salvage from today on, over the item-locations that `paths` names.

        `paths` has item_id, location_id, period_starts_on and price. A price stands until the next one, and list
        price before the first. Cumulative demand is taken as negative binomial with its true mean and variance.
        """
        items = self.tables["items"]
        found = pd.MultiIndex.from_frame(items[KEYS]).get_indexer(pd.MultiIndex.from_frame(paths[KEYS]))
        week = (pd.to_datetime(paths["period_starts_on"]) - pd.Timestamp(SEASONS[-1])).dt.days.to_numpy() // 7
        if (found < 0).any() or (items["ends_on"].iloc[found] < self.as_of).any():
            raise InputError("paths: some item-locations are not in season in this market. Leave them out.")
        if ((week < 0) | (week >= WEEKS)).any():
            raise InputError("paths: some periods lie outside the season. Leave them out.")
        rows, row = np.unique(found, return_inverse=True)
        regular, stock, salvage = (
            items[name].to_numpy(float)[rows, None] for name in ("list_price", "on_hand", "salvage_value")
        )
        prices = np.full((len(rows), WEEKS), np.nan)
        prices[:, :1] = regular
        prices[row, week] = paths["price"].to_numpy(float)
        prices = pd.DataFrame(prices).ffill(axis=1).to_numpy()
        now = (self.as_of - pd.Timestamp(SEASONS[-1])).days // 7
        mean = np.maximum(self.truth.mean(prices / regular, rows)[:, now:], 1e-12)
        total = mean.cumsum(axis=1)
        sold = capped_sales(total, stock, shape=total**2 / (DISPERSION * (mean**2).cumsum(axis=1)))
        revenue = (prices[:, now:] * np.diff(sold, axis=1, prepend=0)).sum()
        return float(revenue + (salvage * (stock - sold[:, -1:])).sum())


def _trade(
    truth: TrueDemand, stock: FloatArray, fashion: FloatArray, moves: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, ...]:
    """Simulate a merchant who cuts prices when sales fall behind schedule, or when an item goes out of `fashion`.

    `fashion` is the log appeal that the merchant sees, and `moves` are the price tests, both (row, week).
    Returns the price as a share of list, the units sold and the opening stock, each (row, week).
    """
    shares, units, opening = (np.zeros((len(stock), WEEKS)) for _ in range(3))
    share, left = np.ones(len(stock)), stock.copy()
    priced_for = np.zeros(len(stock))
    for week in range(WEEKS):
        behind = left / stock > 1.1 - week / WEEKS
        cut = (week >= 3) & (rng.random(len(stock)) < np.where(behind, 0.3, 0.04))
        share = np.maximum(share - cut * rng.choice([0.1, 0.2, 0.3], len(stock)), 0.4)
        fallen = np.floor((priced_for - fashion[:, week]) / 0.15).clip(0)
        share, priced_for = np.maximum(share - 0.1 * fallen, 0.4), priced_for - 0.15 * fallen
        charged = share * (1 + moves[:, week])
        this_week = replace(truth, shoppers=truth.shoppers[:, [week]], worth=truth.worth[:, [week]])
        demand = draw_demand(this_week.mean(charged[:, None])[:, 0], rng)
        shares[:, week], opening[:, week], units[:, week] = charged, left, np.minimum(demand, left)
        left = left - units[:, week]
    return shares, units, opening


def _fashion(item: IntArray, season: IntArray, rng: np.random.Generator) -> FloatArray:
    """(row, week) a random walk with a deviation of 1 by the season's end: the item's, its own, and the weather's."""
    steps = 0.85 * rng.normal(size=(item.max() + 1, WEEKS))[item] + 0.49 * rng.normal(size=(len(item), WEEKS))
    return (steps + 0.2 * rng.normal(size=(len(SEASONS), WEEKS))[season]).cumsum(axis=1) / WEEKS**0.5


def _moves(item: IntArray, tested: float, rng: np.random.Generator) -> FloatArray:
    """(row, week) moves of 10% either way for one week, half of them of the whole item."""
    chosen, together, coin = rng.random((3, item.max() + 1, WEEKS))[:, item]
    coin = np.where(together < 0.5, coin, rng.random(coin.shape))
    return np.where(coin < 0.5, -0.1, 0.1) * (chosen < tested)


def simulate_market(
    scale: int = 1,
    seed: int = 0,
    family: FamilyName = "weibull",
    weeks_gone: int = 4,
    *,
    insight: float = 0.0,
    tested: float = 0.0,
) -> Market:
    """Simulate a retailer part of the way through a season of 14 weeks, with two ended seasons behind it.

    Args:
        scale: Each season has 200 times this many item-locations.
        seed: Fixes every random draw.
        family: The distribution of reservation prices. "two_segments" mixes two lognormal groups of shoppers,
            which no Weibull distribution fits.
        weeks_gone: The weeks of the current season that have passed, from 0 to 13.
        insight: The deviation of the change in an item's log appeal over its season, such as 0.5. Merchants see it,
            and mark down as it falls. They also give higher list prices to the items that will sell best.
        tested: The share of the ended seasons' item-weeks whose prices were moved by 10% at random.

    Returns:
        A `Market` with the date `as_of`, the true demand (`truth`, `true_revenue`, `true_draws`), today's
        `standings` and these `tables`.
            items: item_id, location_id, category, starts_on, ends_on, list_price, on_hand, salvage_value,
                min_price.
            history: item_id, location_id, period_starts_on, price, units, on_hand, and price_test if any is tested.
            traffic: location_id, period_starts_on, visits.

    Raises:
        InputError: An argument is out of range.

    >>> market = simulate_market(seed=0)
    >>> str(market.as_of.date()), len(market.tables["items"])
    ('2025-09-29', 600)
    """
    if scale < 1 or not 0 <= weeks_gone < WEEKS:
        raise InputError(f"The scale must be at least 1, and weeks_gone from 0 to {WEEKS - 1}.")
    if insight < 0 or not 0 <= tested <= 1:
        raise InputError("The insight must be at least 0, and tested from 0 to 1.")
    rng, habits = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    count = 40 * scale * len(SEASONS)
    item, location = np.divmod(np.arange(count * LOCATIONS), LOCATIONS)
    season, category, age = item // (40 * scale), item % 2, (np.arange(WEEKS) + 0.5) / WEEKS

    def by_item(deviation: float) -> FloatArray:
        return rng.lognormal(0, deviation, count)[item, None]

    size, wealth = rng.lognormal(0, 0.4, LOCATIONS), rng.lognormal(0, 0.03, LOCATIONS)
    rush = 1 + 0.5 * np.exp(-(((age - 0.8) / 0.12) ** 2))
    visits = np.round(4000 * size[:, None] * rush * rng.lognormal(0, 0.06, (len(SEASONS), LOCATIONS, WEEKS)))
    foreseen = by_item(0.5) * np.array([0.005, 0.008])[category, None]
    interest = foreseen * by_item(0.45) * rng.lognormal(0, 0.25, (len(item), 1))
    fading = 1 - np.array([0.2, 0.12])[category, None] * by_item(0.25) * age
    fashion = insight * _fashion(item, season, habits)
    moves = _moves(item, tested, habits) * (season < len(SEASONS) - 1)[:, None]
    premium = ((interest / foreseen).reshape(count, -1).mean(axis=1) ** (0.3 * insight))[item]
    truth = TrueDemand(
        family,
        interest * visits[season, location] * (1 - 0.8 * (age - 0.4) ** 2) * np.exp(fashion),
        0.95 * by_item(0.15) * wealth[location, None] * fading / premium[:, None],
        np.array([2.6, 3.0])[category, None] * by_item(0.1),
    )
    stock = np.ceil(0.42 * WEEKS * 4000 * (foreseen * by_item(0.15))[:, 0] * size[location])
    shares, units, opening = _trade(truth, stock, fashion, moves, rng)

    item_ids = np.array([f"I{number:07d}" for number in range(count)], dtype=object)[item]
    places = np.array([f"L{number + 1}" for number in range(LOCATIONS)], dtype=object)
    regular = np.round((10.0 * rng.integers(4, 20, count))[item] * premium)
    dates = (SEASONS[:, None] + 7 * np.arange(WEEKS)).astype("datetime64[ns]")
    current = season == len(SEASONS) - 1
    items = {
        "item_id": item_ids, "location_id": places[location], "category": CATEGORIES[category],
        "starts_on": dates[season, 0], "ends_on": dates[season, -1] + np.timedelta64(6, "D"), "list_price": regular,
        "on_hand": np.where(current, opening[:, weeks_gone], opening[:, -1] - units[:, -1]).astype(np.int64),
        "salvage_value": np.round(0.1 * regular, 2), "min_price": np.round(0.3 * regular, 2),
    }  # fmt: skip
    row, week = np.nonzero(~current[:, None] | (np.arange(WEEKS) < weeks_gone))
    history = {
        "item_id": item_ids[row], "location_id": places[location[row]], "period_starts_on": dates[season[row], week],
        "price": np.round(shares[row, week] * regular[row], 2), "units": units[row, week].astype(np.int64),
        "on_hand": opening[row, week].astype(np.int64),
    }  # fmt: skip
    if tested:
        history["price_test"] = np.where(moves[row, week] != 0, moves[row, week], np.nan)
    # Coming weeks get a forecast of visits, without the noise of the actual visits.
    visits[-1, :, weeks_gone:] = np.round(4000 * size[:, None] * rush[weeks_gone:])
    year, place, week = np.indices(visits.shape).reshape(3, -1)
    traffic = {"location_id": places[place], "period_starts_on": dates[year, week], "visits": visits.ravel()}
    tables = {
        "items": pd.DataFrame(items),
        "history": pd.DataFrame(history),
        "traffic": pd.DataFrame(traffic),
    }
    return Market(tables, pd.Timestamp(dates[-1, weeks_gone]), truth)
