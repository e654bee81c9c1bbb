"""A simulated chain whose shoppers belong to taste segments, for demos and for judging plans."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.choice.observations import sum_by

AS_OF = date(2025, 3, 3)
SEASON_WEEKS = 13
SEGMENTS = 4
NESTING = 0.35  # 1 would be a plain logit; lower makes products of one style closer substitutes
EXTRA_UNITS = 0.2  # the mean number of units in a purchase beyond the first
CATEGORIES = ["Handbags", "Knitwear", "Footwear", "Denim", "Jackets", "Shirts", "Dresses", "Scarves"]
BRANDS = ["Alder", "Birch", "Cedar", "Larch", "Maple", "Rowan"]


@dataclass(frozen=True)
class Tastes:
    """One category's nested logit for each segment, which considers only some styles."""

    product_ids: list[str]
    style: IntArray  # (product,)
    utility: FloatArray  # (segment, product)
    appeal: FloatArray  # (segment, style), zero where the segment never looks

    def probabilities(self, offered: BoolArray) -> FloatArray:
        """The chance that a visit buys each product, (..., segment, product), for ranges (..., product)."""
        weights = np.exp(self.utility / NESTING) * offered[..., None, :]
        within = weights @ np.eye(self.appeal.shape[1])[self.style]
        pull = self.appeal * within**NESTING
        chosen = pull / (1 + pull.sum(axis=-1, keepdims=True))
        return weights * (chosen / np.maximum(within, 1e-300))[..., self.style]


@dataclass(frozen=True)
class Market:
    """The assortment job's input tables, and the true demand that generated them."""

    tables: dict[str, pd.DataFrame]
    as_of: date
    store_ids: list[str]
    tastes: dict[str, Tastes]  # by category
    weekly_visits: FloatArray  # (store, segment) in the coming season

    def true_units(
        self, store_id: str, category: str, offered: BoolArray, season_weeks: float = SEASON_WEEKS
    ) -> FloatArray:
        """Expected units in the coming season, (product,), in the order of `tastes[category].product_ids`."""
        visits = self.weekly_visits[self.store_ids.index(store_id)] * season_weeks
        return visits @ self.tastes[category].probabilities(offered) * (1 + EXTRA_UNITS)


def _catalogue(category: str, code: int, size: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Tastes]:
    styles = min(size, max(SEGMENTS, round(size**0.5)))
    style = np.arange(size) % styles
    price = np.round(rng.uniform(25, 70) * rng.lognormal(0, 0.2, styles)[style] * rng.lognormal(0, 0.2, size))
    product_ids = [f"P{code + 1}{index + 1:03d}" for index in range(size)]
    utility = rng.normal(0, 0.2, size) + rng.normal(0, 0.15, (SEGMENTS, size))
    utility -= rng.uniform(0.1, 0.6, (SEGMENTS, 1)) * np.log(price / price.mean())
    favourite = np.arange(styles) % SEGMENTS == rng.permutation(SEGMENTS)[:, None]
    appeal = np.where(favourite, 1.0, 0.12 * (rng.random(favourite.shape) < 0.5))
    appeal *= rng.lognormal(0, 0.25, appeal.shape) * 2.2 / styles * (3 * styles / size) ** NESTING
    table = pd.DataFrame(
        {
            "product_id": product_ids,
            "category": category,
            "price": price - 0.01,
            "unit_cost": np.round(price * rng.uniform(0.4, 0.55, size), 2),
            "brand": np.array(BRANDS, dtype=object)[style % len(BRANDS)],
            "department": "Accessories" if category in ("Handbags", "Footwear", "Scarves") else "Apparel",
        }
    )
    return table, Tastes(product_ids, style, utility, appeal)


def _ranges(stores: int, weeks: int, products: int, new: int, rng: np.random.Generator) -> BoolArray:
    """Draw what is on offer, (store, week, product).

    Each store carries part of the catalogue, changes some of it each quarter, and has some stock-outs. The last
    `new` products are never on offer.
    """
    priority = rng.random((stores, products))
    offered = np.empty((stores, weeks, products), dtype=bool)
    for week in range(weeks):
        if (weeks - week) % SEASON_WEEKS == 0:
            priority = np.where(rng.random(priority.shape) < 0.25, rng.random(priority.shape), priority)
        carried = priority <= np.quantile(priority[:, : products - new], 0.6, axis=1, keepdims=True)
        offered[:, week] = carried & (rng.random(priority.shape) > 0.1)
    offered[..., products - new :] = False
    return offered


def _purchases(
    tastes: Tastes, offered: BoolArray, visits: pd.DataFrame, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """The visits that buy in a category, and the product that each takes."""
    product = np.zeros(len(visits), dtype=np.int64)
    week, segment = visits["week"].to_numpy(), visits["segment"].to_numpy()
    for store, rows in visits.groupby("store").indices.items():
        ladder = tastes.probabilities(offered[store]).cumsum(axis=-1)[week[rows], segment[rows]]
        product[rows] = (rng.random((len(rows), 1)) > ladder).sum(axis=1)
    buys = np.flatnonzero(product < offered.shape[2])
    return buys, product[buys]


def _visits(
    stores: int, weeks: int, weekly_visits: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, FloatArray]:
    """Every visit of the history, and the weekly visits (store, segment) of the coming season."""
    size = rng.lognormal(0, 0.3, stores)
    regulars = np.maximum(np.round(size / size.mean() * weekly_visits * weeks / 8), 1).astype(int)
    home = np.repeat(np.arange(stores), regulars)
    mix = rng.dirichlet(np.full(SEGMENTS, 1.0), stores)
    segment = (rng.random((len(home), 1)) > mix.cumsum(axis=1)[home, :-1]).sum(axis=1)
    rate = rng.gamma(3, 8 / 3 / weeks, len(home))
    # One customer in ten does a third of their shopping in the next store.
    away = np.flatnonzero(rng.random(len(home)) < 0.1)
    customer = np.append(np.arange(len(home)), away)
    store = np.append(home, (home[away] + 1) % stores)
    rate = np.append(rate, rate[away] / 3)
    rate[away] *= 2 / 3

    trend = rng.normal(0.001, 0.003, (stores, 1))
    level = np.exp(trend * (np.arange(weeks + SEASON_WEEKS) - weeks / 2))
    who, week = np.nonzero(made := rng.poisson(rate[:, None] * level[store, :weeks]))
    who, week = np.repeat(who, made[who, week]), np.repeat(week, made[who, week])
    visits = pd.DataFrame(
        {
            "customer": np.where(rng.random(len(who)) < 0.15, -1, customer[who]),
            "store": store[who],
            "week": week,
            "day": 7 * (week - weeks) + rng.integers(0, 7, len(who)),
            "segment": segment[customer[who]],
        }
    )
    usual = sum_by(store, rate[:, None] * np.eye(SEGMENTS)[segment[customer]], stores)
    return visits, usual * level[:, weeks:].mean(axis=1, keepdims=True)


def _labels(prefix: str, count: int, digits: int) -> np.ndarray:
    numbers = np.strings.zfill(np.arange(1, count + 1).astype(str), digits)
    return np.strings.add(prefix, numbers).astype(object)


def _dates(days: IntArray) -> np.ndarray:
    first = days.min(initial=0)
    return (np.datetime64(AS_OF) + np.arange(first, 1)).astype(object)[days - first]


def _transactions(
    visits: pd.DataFrame, lines: pd.DataFrame, store_ids: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    lines = lines.assign(units=1 + rng.poisson(EXTRA_UNITS, len(lines)))
    lines = lines.join(visits, on="visit")
    returns = lines[(rng.random(len(lines)) < 0.01) & (lines["day"] < -7)]
    returns = returns.assign(
        units=-1,
        day=returns["day"] + rng.integers(1, 8, len(returns)),
        visit=len(visits) + np.arange(len(returns)),
    )
    lines = pd.concat([lines, returns]).sort_values(["day", "visit"], kind="stable")
    customers = np.append(_labels("C", visits["customer"].max() + 1, 6), np.array([None]))
    return pd.DataFrame(
        {
            "customer_id": customers[lines["customer"]],
            "store_id": store_ids[lines["store"]],
            "product_id": lines["product_id"].to_numpy(),
            "date": _dates(lines["day"].to_numpy()),
            "units": lines["units"].to_numpy(),
            "basket_id": _labels("B", len(visits) + len(returns), 7)[lines["visit"]],
        }
    )


def simulate_market(
    scale: float = 1,
    seed: int = 0,
    *,
    categories: int = 3,
    products: int = 12,
    stores: int = 12,
    weeks: int = 26,
    weekly_visits: float = 125,
    new_share: float = 0.0,
) -> Market:
    """Simulate a chain of stores whose shoppers differ in taste.

    A visit that buys in no category buys a gift card, so that the till records it. Gift cards are a category
    of one product that every store carries, and are not in the market's `tastes`.

    Args:
        scale: Multiplies the number of stores.
        seed: Fixes every random draw.
        categories: The number of categories, not counting gift cards.
        products: The number of products in each category.
        stores: The number of stores at a scale of 1.
        weeks: The length of the history.
        weekly_visits: The average store's visits in a week.
        new_share: The share of each category's products that have never been sold.

    Returns:
        A `Market` with the date `as_of`, the `store_ids`, the method `true_units` and these `tables`.
            transactions: customer_id, store_id, product_id, date, units, basket_id.
            products: product_id, category, price, unit_cost, brand, department.
            availability: store_id, product_id, week_starts_on.
            supply: product_id, units.
            budgets: store_id, budget.

    >>> market = simulate_market(seed=0, categories=2, stores=3)
    >>> market.store_ids, list(market.tastes)
    (['S001', 'S002', 'S003'], ['Handbags', 'Knitwear'])
    """
    rng = np.random.default_rng(seed)
    store_ids = _labels("S", max(round(stores * scale), 1), 3)
    visits, coming = _visits(len(store_ids), weeks, weekly_visits, rng)
    catalogues, tastes, lines, shelves, planned = [], {}, [], [], []
    for code in range(categories):
        category = CATEGORIES[code] if code < len(CATEGORIES) else f"Category {code + 1}"
        catalogue, tastes[category] = _catalogue(category, code, products, rng)
        ids = catalogue["product_id"].to_numpy()
        offered = _ranges(len(store_ids), weeks, products, round(new_share * products), rng)
        visit, product = _purchases(tastes[category], offered, visits, rng)
        store, week, stocked = np.nonzero(offered)
        catalogues.append(catalogue)
        lines.append(pd.DataFrame({"visit": visit, "product_id": ids[product]}))
        shelves.append((store_ids[store], ids[stocked], _dates(7 * (week - weeks))))
        last_range = offered[:, -SEASON_WEEKS:].sum(axis=1) > 0
        rates = np.einsum("sg,sgp->sp", coming, tastes[category].probabilities(last_range))
        planned.append(rates * SEASON_WEEKS * (1 + EXTRA_UNITS))

    catalogue, demand = pd.concat(catalogues, ignore_index=True), np.hstack(planned)
    # Buyers order and budget around what last season's ranges would sell.
    stock = np.ceil(
        (demand.sum(axis=0) + 0.3 * demand.sum(axis=0).mean()) * rng.uniform(0.9, 1.6, len(catalogue))
    )
    supply = pd.DataFrame({"product_id": catalogue["product_id"], "units": stock.astype(np.int64)})
    budget = np.round(demand @ catalogue["unit_cost"].to_numpy() * 1.05, -1)

    idle = np.setdiff1d(np.arange(len(visits)), pd.concat(lines)["visit"])
    lines.append(pd.DataFrame({"visit": idle, "product_id": "GIFT"}))
    store, week = np.divmod(np.arange(len(store_ids) * weeks), weeks)
    shelves.append((store_ids[store], np.full(len(store), "GIFT", dtype=object), _dates(7 * (week - weeks))))
    catalogue.loc[len(catalogue)] = ["GIFT", "Gift cards", 2.0, 1.0, "House", "Services"]
    supply.loc[len(supply)] = ["GIFT", 2 * len(idle)]
    budget += np.round(
        np.bincount(visits["store"].to_numpy()[idle], minlength=len(budget)) * SEASON_WEEKS / weeks, -1
    )
    columns = zip(["store_id", "product_id", "week_starts_on"], zip(*shelves, strict=True), strict=True)
    tables = {
        "transactions": _transactions(visits, pd.concat(lines, ignore_index=True), store_ids, rng),
        "products": catalogue,
        "availability": pd.DataFrame({name: np.concatenate(parts) for name, parts in columns}),
        "supply": supply,
        "budgets": pd.DataFrame({"store_id": store_ids, "budget": budget}),
    }
    return Market(tables, AS_OF, store_ids.tolist(), tastes, coming)


# Released names, which keep working.
Chain = Market
simulate_chain = simulate_market
