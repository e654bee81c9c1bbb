"""A simulated category whose merchants react to demand, and whose every customer has tastes of their own.

Demand is not of the fitted form. Tastes are continuous, over attributes that the retailer records and others that it
does not, and each visit is a nested logit. Merchants know something of each store when they first range it, and each
quarter they replace its worst sellers.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.market import AS_OF, BRANDS, EXTRA_UNITS, SEASON_WEEKS
from shelfwise.simulation import drift

CATEGORY = "Category"
_NEIGHBOURHOODS = 4
_MEMORY = 0.97  # of a product's fashion, from week to week
_REPLACED = 0.2  # of a range, each quarter


@dataclass(frozen=True)
class Customers:
    """One store's."""

    visits: FloatArray  # (customer,) a week
    liking: FloatArray  # (customer, product) utility
    interest: FloatArray  # (customer,) a factor on the odds of buying
    nests: FloatArray  # (product, nest) one where it belongs
    nesting: float  # one is a plain logit

    def chances(self, presence: FloatArray | BoolArray, season: float = 1.0) -> FloatArray:
        """(customer, product) that a visit buys it. `presence` is zero off the shelf, and above one on promotion."""
        weights = np.exp(self.liking) * presence
        within = weights @ self.nests + 1e-300
        pull = self.interest[:, None] * within**self.nesting
        return season * weights * ((pull / within / (1 + pull.sum(axis=1, keepdims=True))) @ self.nests.T)


@dataclass(frozen=True)
class HabitChain:
    """The job's input tables, and the truth behind them. Products are in the order of `products`."""

    tables: dict[str, pd.DataFrame]
    as_of: date
    customers: dict[str, Customers]  # by store
    today: BoolArray  # (store, product)
    fashion: FloatArray  # (product,) its expected presence in the coming season
    season: float

    def true_units(self, store_id: str, offered: BoolArray) -> FloatArray:
        """Expected units in the coming season, (product,), bulk orders apart."""
        own = self.customers[store_id]
        return (
            own.visits @ own.chances(offered * self.fashion, self.season) * SEASON_WEEKS * (1 + EXTRA_UNITS)
        )


def simulate_habits(
    seed: int = 0,
    *,
    products: int = 16,
    stores: int = 12,
    weeks: int = 26,
    weekly_visits: float = 125,
    new_share: float = 0.0,
    promotions: bool = True,
    seasonal_swing: float = 0.0,
) -> HabitChain:
    """Simulate one category. Each store carries half of the established products, on a budget that barely covers them.

    Args:
        seed: Fixes the chain and its history.
        products: How many the category has.
        stores: How many the chain has.
        weeks: The length of the history.
        weekly_visits: The average store's. A customer comes about every three weeks.
        new_share: The share of the products that have never been sold.
        promotions: Whether some products are often promoted, as the till lines' price and promo_flyer record.
        seasonal_swing: How far the category's demand falls, as a share, at the low point of each year.

    Returns:
        A `HabitChain` with the job's input `tables`, and the method `true_units`.

    >>> chain = simulate_habits(products=6, stores=2, weeks=8)
    >>> chain.today.sum(axis=1).tolist()
    [3, 3]
    """
    rng = np.random.default_rng([seed, products])
    catalogue, traits, nests = _catalogue(products, rng)
    store_ids = [f"S{number + 1:03d}" for number in range(stores)]
    customers = dict(zip(store_ids, _customers(traits, nests, stores, weekly_visits, rng), strict=True))
    established = np.arange(products) < round(products * (1 - new_share))
    fashion = np.exp(drift(rng, products, weeks, 0.12, _MEMORY))
    season = (
        1
        - seasonal_swing * (1 + np.cos(2 * np.pi * (np.arange(weeks + SEASON_WEEKS) / 52 + rng.random()))) / 2
    )
    often = rng.choice([0.0, 0.05, 0.3], (products, 1)) * promotions
    depth = (rng.random((products, weeks)) < often) * rng.uniform(0.1, 0.3, (products, weeks))
    presence = fashion * np.exp(3 * depth + 0.3 * (depth > 0))
    lines, shelves, today = _trade(list(customers.values()), established, presence, season, rng)

    ids, prices = catalogue["product_id"].to_numpy(), catalogue["price"].to_numpy()
    bought, cut = (
        lines["product"] < products,
        np.vstack([depth, np.zeros(weeks)])[lines["product"], lines["week"]],
    )
    start = pd.Timestamp(AS_OF) - pd.Timedelta(weeks=weeks)
    transactions = {
        "customer_id": ("C" + lines["customer"].astype(str)).where(rng.random(len(lines)) > 0.15, None),
        "store_id": np.array(store_ids, dtype=object)[lines["store"]],
        "product_id": np.append(ids, "other")[lines["product"]],
        "date": start + pd.to_timedelta(7 * lines["week"] + rng.integers(0, 7, len(lines)), unit="D"),
        "units": 1 + rng.poisson(EXTRA_UNITS * bought),
        "basket_id": "B" + lines.index.astype(str),
        "price": (np.append(prices, 1.0)[lines["product"]] * (1 - cut)).round(2),
        "promo_flyer": (cut > 0) * 1.0,
    }
    store, week, product = np.nonzero(shelves)
    other = {"product_id": "other", "category": "Other", "price": 1.0, "discontinued": True}
    tables = {
        "transactions": pd.DataFrame(transactions),
        "products": pd.concat(
            [catalogue.assign(discontinued=False), pd.DataFrame([other])], ignore_index=True
        ),
        "availability": pd.DataFrame(
            {
                "store_id": np.array(store_ids, dtype=object)[store],
                "product_id": ids[product],
                "week_starts_on": start + pd.to_timedelta(7 * week, unit="D"),
            }
        ),
    }
    coming = (fashion[:, -1:] ** _MEMORY ** np.arange(1, SEASON_WEEKS + 1)).mean(axis=1)
    chain = HabitChain(tables, AS_OF, customers, today, coming, season[weeks:].mean())
    needs = [
        chain.true_units(name, own) @ catalogue["unit_cost"]
        for name, own in zip(store_ids, today, strict=True)
    ]
    tables["budgets"] = pd.DataFrame(
        {"store_id": store_ids, "budget": needs * rng.uniform(0.95, 1.15, stores)}
    ).round()
    return chain


def _catalogue(count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, FloatArray, FloatArray]:
    """The products table, what customers have tastes for (product, trait), and the nests."""
    brand, style = (
        rng.integers(0, kinds, count) for kinds in (min(len(BRANDS), 2 + count // 8), 3 + count // 40)
    )
    size, price = rng.uniform(-1, 1, count), np.round(rng.lognormal(3.6, 0.25, count)) - 0.01
    table = {
        "product_id": [f"P{number + 1:04d}" for number in range(count)],
        "category": CATEGORY,
        "price": price,
        "unit_cost": (price * rng.uniform(0.42, 0.58, count)).round(2),
        "brand": np.array(BRANDS, dtype=object)[brand],
        "attribute_style": [f"style {number + 1}" for number in style],
        "attribute_colour": rng.choice(["black", "blue", "red"], count).astype(object),  # which nobody minds
        "attribute_size": (10 + 5 * size).round(1),
    }
    brands, styles = (np.eye(labels.max() + 1)[labels] for labels in (brand, style))
    unrecorded = rng.normal(0, 0.45, (count, 3))
    return (
        pd.DataFrame(table),
        np.c_[brands, 1.2 * styles, size, 2 * (np.log(price) - 3.6), unrecorded],
        styles,
    )


def _customers(
    traits: FloatArray, nests: FloatArray, stores: int, weekly_visits: float, rng: np.random.Generator
) -> list[Customers]:
    products, nesting = len(traits), float(rng.uniform(0.45, 0.9))
    neighbourhoods = rng.normal(0, 1.1, (_NEIGHBOURHOODS, traits.shape[1]))
    appeal = rng.normal(0, 0.35, products)
    found = []
    for _ in range(stores):
        count = max(round(3 * weekly_visits * rng.lognormal(0, 0.3)), 5)
        origin = rng.choice(_NEIGHBOURHOODS, count, p=rng.dirichlet(np.full(_NEIGHBOURHOODS, 0.6)))
        tastes = neighbourhoods[origin] + rng.normal(0, 0.6, (count, traits.shape[1]))
        liking = (
            tastes @ traits.T + appeal + rng.normal(0, 0.15, products) + rng.normal(0, 0.4, (count, products))
        )
        # With everything on the shelf, a customer buys on about two visits in five.
        everything = ((np.exp(liking) @ nests) ** nesting).sum(axis=1)
        interest = rng.lognormal(-0.4, 0.6, count) / everything
        found.append(Customers(rng.gamma(3, 1 / 9, count), liking, interest, nests, nesting))
    return found


def _trade(
    stores: list[Customers],
    established: BoolArray,
    presence: FloatArray,
    season: FloatArray,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, BoolArray, BoolArray]:
    """The visits, with the product that each took or one beyond the last; the shelves; and the final ranges."""
    (products, weeks), size = presence.shape, max(round(established.sum() / 2), 1)

    def best(scores: FloatArray, count: int) -> BoolArray:
        return np.argsort(np.argsort(-np.where(established, scores, -np.inf), axis=1), axis=1) < count

    hunch = np.log([own.visits @ own.chances(established) + 1e-9 for own in stores])
    ranges = best(0.5 * hunch + rng.normal(0, 1, hunch.shape), size)
    shelves, sold = np.zeros((len(stores), weeks, products), dtype=bool), np.zeros(hunch.shape)
    parts: list[IntArray] = []
    first = np.cumsum([0, *(len(own.visits) for own in stores)])
    for week in range(weeks):
        if week and (weeks - week) % SEASON_WEEKS == 0:
            kept = best(
                np.where(ranges, np.log(sold + 1) + rng.normal(0, 0.7, sold.shape), -np.inf),
                round(size * (1 - _REPLACED)),
            )
            elsewhere = np.log((sold.sum(axis=0) + 1) / (ranges.sum(axis=0) + 0.1))
            wanted = 0.5 * elsewhere + rng.normal(0, 1, sold.shape) + 100 * kept - 50 * (ranges & ~kept)
            ranges, sold = best(wanted, size), 0 * sold
        shelves[:, week] = ranges & (rng.random(ranges.shape) > 0.05)
        for store, own in enumerate(stores):
            who = np.repeat(np.arange(len(own.visits)), rng.poisson(own.visits))
            ladder = own.chances(shelves[store, week] * presence[:, week], season[week])[who].cumsum(axis=1)
            took = (rng.random((len(who), 1)) > ladder).sum(axis=1)
            sold[store] += np.bincount(took, minlength=products + 1)[:-1]
            parts.append(np.column_stack(np.broadcast_arrays(store, week, first[store] + who, took)))
    return pd.DataFrame(np.vstack(parts), columns=["store", "week", "customer", "product"]), shelves, ranges
