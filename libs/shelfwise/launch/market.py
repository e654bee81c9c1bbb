"""A simulated flash-sale retailer whose true demand is known, for judging prices.

A shopper buys if the price is below a share of MSRP that is log-logistic across shoppers, and is less likely
to buy a style that costs more than its neighbours. Part of each style's appeal, its size mix and each event's
traffic appear in no table. Prices are cost-plus with noise. Both prices and stock are higher for styles with
more appeal, including the hidden part.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.sales import capped_sales

AS_OF = date(2025, 6, 2)
PAST_EVENTS, COMING_EVENTS, BRANDS = 90, 6, 30
COLORS = ("black", "navy", "white", "grey", "red", "green", "tan", "pink")
SIZE_CURVES = {
    "garment": {"XS": 0.1, "S": 0.25, "M": 0.33, "L": 0.22, "XL": 0.1},
    "shoe": {"37": 0.14, "38": 0.26, "39": 0.29, "40": 0.2, "41": 0.11},
    "one size": {"OS": 1.0},
}
DEPARTMENTS = (  # name, product type, typical MSRP of each subclass
    ("apparel", "garment", {"dresses": 190, "knitwear": 140, "jackets": 260, "shirts": 100}),
    ("footwear", "shoe", {"boots": 260, "pumps": 190, "sandals": 120, "trainers": 140}),
    ("accessories", "one size", {"handbags": 320, "scarves": 90, "watches": 260, "belts": 110}),
)
KEYS = ["event_id", "style_id"]


def _demand(styles: pd.DataFrame, prices: FloatArray, mean_price: FloatArray) -> FloatArray:
    """Return the mean demand over all sizes. The first axis of `prices` is the style."""
    audience, willing, steepness, comparison = (
        styles[name].to_numpy().reshape(-1, *[1] * (prices.ndim - 1))
        for name in ("audience", "willing_to_pay", "steepness", "comparison")
    )
    return (
        audience
        / (1 + (prices / willing) ** steepness)
        * np.exp(-comparison * np.tanh(prices / mean_price - 1))
    )


@dataclass(frozen=True)
class TrueDemand:
    """The market's own `GroupDemand`, hidden appeal included."""

    styles: pd.DataFrame
    shares: FloatArray  # (style, size)
    stock: FloatArray  # (style, size)

    def sales_table(self, ladders: FloatArray, sums: FloatArray) -> FloatArray:
        prices = np.nan_to_num(ladders, nan=1.0)[:, :, None]
        wanted = _demand(self.styles, prices, sums / len(ladders))[..., None] * self.shares[:, None, None]
        return capped_sales(wanted, self.stock[:, None, None]).sum(axis=-1)

    def sales(self, prices: FloatArray) -> FloatArray:
        return self.sales_table(prices[:, None], np.array([prices.sum()]))[:, 0, 0]


@dataclass(frozen=True)
class Market:
    """The launch job's input tables, and the true demand that generated them."""

    tables: dict[str, pd.DataFrame]
    as_of: date
    true_styles: pd.DataFrame
    true_items: pd.DataFrame  # event_id, style_id, size, units, share, and demand at the price charged

    def group_demand(self, styles: pd.DataFrame) -> TrueDemand:
        """True demand for all the styles (column style_id) of one event and subclass, in their order."""
        ids = styles["style_id"].to_numpy()
        items = self.true_items[self.true_items["style_id"].isin(ids)]
        shares, stock = (
            items.pivot(index="style_id", columns="size", values=name).loc[ids].fillna(0).to_numpy(float)
            for name in ("share", "units")
        )
        return TrueDemand(self.true_styles.set_index("style_id").loc[ids], shares, stock)

    def expected_sales(self, prices: pd.DataFrame) -> FloatArray:
        """True expected units for rows of style_id and price that cover whole events and subclasses."""
        rows = prices[["style_id", "price"]].merge(
            self.true_styles[[*KEYS, "subclass"]], on="style_id", how="left"
        )
        units = np.zeros(len(rows))
        for _, group in rows.groupby(["event_id", "subclass"]):
            units[group.index] = self.group_demand(group).sales(group["price"].to_numpy(float))
        return units

    def trade(self, prices: pd.DataFrame, seed: int = 0) -> tuple[dict[str, pd.DataFrame], date]:
        """Run the coming events at `prices` (style_id and price, for all their styles).

        Returns the updated tables, and the day after the last event ends.
        """
        rng, events, offers = np.random.default_rng(seed), self.tables["events"], self.tables["offers"]
        charged = prices.set_index("style_id")["price"].sort_index()
        styles = self.true_styles.set_index("style_id").loc[charged.index].assign(price=charged)
        mean_price = styles.groupby(["event_id", "subclass"])["price"].transform("mean").to_numpy()
        wanted = pd.Series(_demand(styles, charged.to_numpy(float), mean_price), charged.index)
        items = self.true_items[self.true_items["style_id"].isin(charged.index)].reset_index(drop=True)
        items["demand"] = rng.poisson(items["style_id"].map(wanted) * items["share"])
        later = (events["ends_at"].max() + pd.Timedelta(days=1)).date()
        return self.tables | {
            "offers": offers.assign(price=offers["style_id"].map(charged).fillna(offers["price"])),
            "sales": pd.concat([self.tables["sales"], _sales(rng, events, items, later)], ignore_index=True),
        }, later


def _events(rng: np.random.Generator, department: str, coming: int) -> pd.DataFrame:
    ahead = 365 if coming >= PAST_EVENTS else 4 * max(1, coming // COMING_EVENTS)
    days = np.r_[np.sort(rng.integers(-365, -4, PAST_EVENTS)), np.sort(rng.integers(0, ahead, coming))]
    starts = pd.Timestamp(AS_OF) + pd.to_timedelta(days * 24 + rng.choice([11, 15, 20], len(days)), unit="h")
    return pd.DataFrame(
        {
            "event_id": [f"{department}-{number:03d}" for number in range(len(days))],
            "starts_at": starts,
            "ends_at": starts + pd.to_timedelta(rng.choice([24, 48, 48, 72], len(days)), unit="h"),
            "event_type": rng.choice(["branded", "curated"], len(days), p=[0.4, 0.6]),
        }
    )


def _styles(
    rng: np.random.Generator,
    events: pd.DataFrame,
    typical_msrp: dict[str, int],
    hidden: float,
    insight: float,
) -> pd.DataFrame:
    names = np.array(list(typical_msrp))
    page_subclass = np.concatenate([rng.choice(len(names), 2, replace=False) for _ in range(len(events))])
    page = np.repeat(np.arange(len(page_subclass)), rng.integers(3, 13, len(page_subclass)))
    event, subclass, count = page // 2, page_subclass[page], len(page)
    branded = (events["event_type"] == "branded").to_numpy()[event]
    brand = np.where(branded, rng.integers(BRANDS, size=len(events))[event], rng.integers(BRANDS, size=count))
    color = rng.integers(len(COLORS), size=count)
    prestige, fame = rng.normal(0, 0.3, BRANDS)[brand], rng.normal(0, 0.4, BRANDS)[brand]
    unseen = rng.normal(0, hidden, count)
    msrp = np.round(
        np.array(list(typical_msrp.values()))[subclass] * np.exp(prestige + rng.normal(0, 0.2, count))
    )
    cost_clue = insight * unseen + rng.normal(0, 0.12, count)
    cost = 0.27 * msrp * np.exp(0.15 * fame + cost_clue)
    price = np.maximum(np.round(1.7 * cost * np.exp(rng.normal(0, 0.08, count)) / 5), 2) * 5 - 0.1

    starts = events["starts_at"].dt
    days = (events["ends_at"] - events["starts_at"]).dt.total_seconds() / 86400
    traffic = 0.3 * np.log(days) - 0.15 * (starts.weekday >= 5) + 0.15 * np.cos(starts.dayofyear / 58.1)
    traffic = traffic.to_numpy() + rng.normal(0, 0.1, len(events))
    appeal = fame + rng.normal(0, 0.2, len(COLORS))[color] + rng.normal(0, 0.25, len(names))[subclass]
    appeal += 0.25 * (branded & (fame > 0)) - 0.2 * np.log(np.bincount(page)[page] / 8)
    stock_clue = 0.5 * unseen + rng.normal(0, 0.6, count)
    # The posterior variance and mean of the hidden appeal given cost and stock, which is all that any model
    # could infer about it.
    doubt = hidden**2 / (1 + hidden**2 * ((insight / 0.12) ** 2 + (0.5 / 0.6) ** 2))
    guess = doubt * (insight * cost_clue / 0.12**2 + 0.5 * stock_clue / 0.6**2)
    return pd.DataFrame(
        {
            "event_id": events["event_id"].to_numpy()[event],
            "style_id": events["event_id"].to_numpy()[event] + [f"-{number:04d}" for number in range(count)],
            "subclass": names[subclass],
            "class": np.where(subclass % 2, "casual", "formal"),
            "brand": [f"brand {number:02d}" for number in brand],
            "brand_tier": np.select([fame > 0.35, fame > 0], ["A", "B"], "C"),
            "color": np.array(COLORS)[color],
            "msrp": msrp,
            "price": price.round(2),
            "unit_cost": cost.round(2),
            "competitor_price": np.where(
                rng.random(count) < 0.1, (price * rng.uniform(1, 1.4, count)).round(), np.nan
            ),
            "hidden_appeal": unseen,
            "hidden_guess": guess,
            "hidden_doubt": np.sqrt(doubt),
            "audience": 45 * np.exp(appeal + unseen + traffic[event]),
            "willing_to_pay": msrp * 0.45 * np.exp(rng.normal(0, 0.06, len(names))[subclass]),
            "steepness": rng.uniform(2.4, 3.6) * np.exp(rng.normal(0, 0.1, count)),
            "comparison": rng.uniform(0.3, 0.8),
            "bought": 27 * np.exp(0.5 * appeal + stock_clue),
        }
    )


def _items(rng: np.random.Generator, styles: pd.DataFrame, curve: dict[str, float]) -> pd.DataFrame:
    usual = np.array(list(curve.values()))
    shares = rng.dirichlet(80 * usual, len(styles))
    units = rng.poisson(styles["bought"].to_numpy()[:, None] * rng.dirichlet(15 * usual, len(styles)))
    units[:, usual.argmax()] += units.sum(axis=1) == 0
    mean_price = styles.groupby(["event_id", "subclass"])["price"].transform("mean").to_numpy()
    demand = rng.poisson(_demand(styles, styles["price"].to_numpy(), mean_price)[:, None] * shares)
    items = styles.loc[styles.index.repeat(len(curve)), KEYS].assign(
        size=np.tile(list(curve), len(styles)),
        units=units.ravel(),
        share=shares.ravel(),
        demand=demand.ravel(),
    )
    return items[items["units"] > 0].reset_index(drop=True)


def _sales(rng: np.random.Generator, events: pd.DataFrame, items: pd.DataFrame, until: date) -> pd.DataFrame:
    """Simulate the order lines of the events that end before `until`.

    Arrivals peak at the opening and follow the site's daily cycle. Stock goes to the shoppers who come first.
    """
    item = np.repeat(items.index.to_numpy(), items["demand"])
    event = pd.Index(events["event_id"]).get_indexer(pd.Index(items["event_id"]))[item]
    hours = np.full(len(item), np.nan)
    for number, (start, end) in enumerate(zip(events["starts_at"], events["ends_at"], strict=True)):
        if end < pd.Timestamp(until):
            elapsed = np.arange((end - start) // pd.Timedelta(hours=1))
            clock = (start.hour + elapsed) % 24
            rate = (0.15 + (clock >= 7) + 1.5 * (clock == 11)) * (
                np.exp(-elapsed / 30) + 4 * np.exp(-elapsed / 2)
            )
            shoppers = np.flatnonzero(event == number)
            whole_hours = rng.choice(elapsed, len(shoppers), p=rate / rate.sum())
            hours[shoppers] = whole_hours + rng.random(len(shoppers))
    hours = hours[np.lexsort((hours, item))]
    place_in_queue = np.arange(len(item)) - np.searchsorted(item, item)
    served = np.isfinite(hours) & (place_in_queue < items["units"].to_numpy()[item])
    sold_at = events["starts_at"].to_numpy()[event[served]] + (hours[served] * 3600).astype("timedelta64[s]")
    return items.loc[item[served], [*KEYS, "size"]].assign(sold_at=sold_at, units=1)


def _with_tests(
    rng: np.random.Generator, events: pd.DataFrame, styles: pd.DataFrame, share: float
) -> pd.DataFrame:
    """Move the prices of some past events by 10%: in half of them all one way, and in the rest style by style."""
    event = pd.Index(events["event_id"]).get_indexer(pd.Index(styles["event_id"]))
    tested = (rng.random(len(events)) < share) & (np.arange(len(events)) < PAST_EVENTS)
    together, way = rng.random(len(events)) < 0.5, rng.choice([-0.1, 0.1], len(events))
    moves = tested[event] * np.where(together[event], way[event], rng.choice([-0.1, 0.1], len(styles)))
    return styles.assign(price=(styles["price"] * (1 + moves)).round(2), price_test=moves)


def simulate_market(
    scale: int = 1,
    seed: int = 0,
    *,
    hidden: float = 0.3,
    insight: float = 0.05,
    coming: int = COMING_EVENTS,
    test_share: float = 0.0,
) -> Market:
    """Simulate a flash-sale retailer with a year of past events and some coming ones.

    Args:
        scale: The retailer has three times this many departments.
        seed: Fixes every random draw.
        hidden: The standard deviation of the part of a style's log appeal that no column explains.
        insight: The elasticity of a style's price to that hidden appeal. It confounds the price response.
        coming: The number of coming events in each department. From 90 up, they fill a year.
        test_share: The share of past events whose prices were moved by 10% at random, as offers.price_test records.

    Returns:
        A `Market` with the date `as_of`, the true demand (`expected_sales`, `group_demand`) and these
        `tables`.
            events: event_id, starts_at, ends_at, event_type.
            styles: style_id, department, subclass, msrp, class, brand, brand_tier, color, product_type.
            offers: event_id, style_id, price, competitor_price, unit_cost.
            stock: event_id, style_id, size, units.
            sales: event_id, style_id, size, sold_at, units.

    >>> market = simulate_market(seed=0)
    >>> list(market.tables), len(market.tables["events"])
    (['events', 'styles', 'offers', 'stock', 'sales'], 288)
    """
    parts = []
    for number in range(len(DEPARTMENTS) * scale):
        rng = np.random.default_rng([seed, number])
        copy, kind = divmod(number, len(DEPARTMENTS))
        name, product_type, typical_msrp = DEPARTMENTS[kind]
        suffix = f"-{copy + 1}" if copy else ""
        events = _events(rng, name + suffix, coming)
        styles = _styles(rng, events, typical_msrp, hidden, insight)
        styles = styles.assign(department=name + suffix, product_type=product_type)
        if test_share:
            styles = _with_tests(np.random.default_rng([seed, number, 1]), events, styles, test_share)
        items = _items(rng, styles, SIZE_CURVES[product_type])
        parts.append((events, styles, items, _sales(rng, events, items, AS_OF)))
    events, styles, items, sales = (
        pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True)
    )
    described = [
        "style_id",
        "department",
        "subclass",
        "msrp",
        "class",
        "brand",
        "brand_tier",
        "color",
        "product_type",
    ]
    tables = {
        "events": events,
        "styles": styles[described].copy(),
        "offers": styles[
            [*KEYS, "price", "competitor_price", "unit_cost", *["price_test"] * bool(test_share)]
        ].copy(),
        "stock": items[[*KEYS, "size", "units"]].copy(),
        "sales": sales,
    }
    return Market(tables, AS_OF, styles, items)


# Released names, which keep working.
Retailer = Market
simulate_retailer = simulate_market
