"""A simulated retailer with stores and a web shop, whose true demand is known.

Its demand differs from the fitted model. Each zone mixes bargain hunters with loyal customers, the channels
are closer substitutes for each other than for not buying (a nested logit), price enters by its square root,
and demand drifts.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.zones import ONLINE_ONLY
from shelfwise.simulation import drift

AS_OF = date(2025, 3, 3)
CHANNELS = ("online", "store")
HORIZON = 8
STORE_SHARES = np.array([0.45, 0.33, 0.22])  # of a zone's store sales
CODE_SHARES = np.array([0.6, 0.4])  # of its online sales
SEGMENTS = ((0.4, 1.4, -0.3), (0.6, 0.7, 0.2))  # share of customers, relative price sensitivity, liking


@dataclass(frozen=True)
class TrueDemand:
    """One product's customers. The last zone has no stores."""

    list_price: float
    size: FloatArray  # (zone, week)
    appeal: FloatArray  # (zone, channel, week); minus infinity where the channel is absent
    sensitivity: FloatArray  # (zone, channel)
    nesting: float  # one is a plain logit

    def weekly(self, prices: FloatArray) -> FloatArray:
        """(zone, channel, week) expected units at prices (zone, channel, week or 1)."""
        dearness = 2 * (np.sqrt(prices / self.list_price) - 1) * self.sensitivity[..., None]
        bought = np.zeros(self.appeal.shape)
        for share, keenness, liking in SEGMENTS:
            pull = np.exp((self.appeal + liking - keenness * dearness) / self.nesting)
            nest = pull.sum(1, keepdims=True)
            bought += share * pull / nest / (1 + nest**-self.nesting)
        return self.size[:, None] * bought

    def units(self, prices: FloatArray) -> FloatArray:
        """(zone, channel) expected units over all the weeks, at prices (zone, channel)."""
        return self.weekly(prices[..., None]).sum(-1)


@dataclass(frozen=True)
class Market:
    """The omnichannel job's input tables, and the true demand that generated them."""

    tables: dict[str, pd.DataFrame]
    as_of: date
    zones: tuple[str, ...]
    demand: dict[str, TrueDemand]  # by product, for the eight weeks from the as-of date
    current_prices: dict[str, FloatArray]  # (zone, channel)
    costs: dict[str, FloatArray]  # (channel,)

    def true_profit_and_units(
        self, prices: pd.DataFrame, store_zones: pd.DataFrame | None = None
    ) -> tuple[float, float]:
        """Expected profit and units of all products over eight weeks. A price that is not given stays as today's.

        `prices` has product_id, zone_id, channel and price. `store_zones` (store_id, zone_id) says which of its
        zones each store is in; without it, they are the market's own.
        """
        chosen = prices.set_index(["product_id", "zone_id", "channel"])["price"].to_dict()
        zone_of = (
            {}
            if store_zones is None
            else dict(zip(store_zones["store_id"], store_zones["zone_id"], strict=True))
        )
        profit = units = 0.0
        for store, share in enumerate(STORE_SHARES):
            zones = [zone_of.get(_store_id(zone, store), zone) for zone in self.zones]
            for product, demand in self.demand.items():
                given = np.array(
                    [[chosen.get((product, z, channel), np.nan) for channel in CHANNELS] for z in zones]
                )
                price = np.where(np.isnan(given), self.current_prices[product], given)
                sold = share * demand.units(price)
                profit += ((price - self.costs[product]) * sold).sum()
                units += sold.sum()
        return float(profit), float(units)

    true_outcome = true_profit_and_units  # a released name, which keeps working


def _store_id(zone: str, store: int) -> str:
    return f"{zone.replace('Z', 'S')}-{store + 1}"


def _price_history(
    rng: np.random.Generator, list_price: float, zones: int, weeks: int
) -> tuple[FloatArray, ...]:
    """(zone, channel, week) regular prices and promotion flags. Reviews come every two months or so."""
    spell = np.cumsum(rng.random((zones + 1, weeks)) < 1 / 8, axis=1).astype(np.int64)
    steps = rng.uniform(-0.17, 0.17, (zones + 1, weeks + 1))
    steps[np.arange(zones + 1), spell[:, -1]] *= 0.4  # today's prices are near the list price
    regular = np.rint(list_price * (1 + np.take_along_axis(steps, spell, axis=1))) - 0.01
    promoted = (rng.random((zones + 1, weeks)) < 0.07).astype(float)
    return tuple(np.stack([np.tile(rows[-1], (zones, 1)), rows[:-1]], axis=1) for rows in (regular, promoted))


def _geography(rng: np.random.Generator, zones: tuple[str, ...]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Place stores and postal codes in clusters that are far apart.

    Two postal codes have no store nearby: one is remote, and the other is missing from the table.
    """
    across = int(np.ceil(np.sqrt(1.5 * len(zones))))
    row, column = np.divmod(np.arange(len(zones)), across)
    centres = np.stack([33 + 12 * row / max(row.max(), 1), -118 + 40 * column / max(across - 1, 1)], axis=1)
    centres += rng.uniform(-2, 2, centres.shape) / across
    stores, codes = [], []
    for at, zone in enumerate(zones):
        stores += [
            (_store_id(zone, n), *centres[at] + rng.normal(0, 0.08, 2)) for n in range(len(STORE_SHARES))
        ]
        codes += [(f"{at:04d}{n}", *centres[at] + rng.normal(0, 0.08, 2)) for n in range(len(CODE_SHARES))]
    codes.append((f"{len(zones):04d}0", 61.2, -149.9))
    place = ["latitude", "longitude"]
    return pd.DataFrame(stores, columns=["store_id", *place]), pd.DataFrame(
        codes, columns=["postal_code", *place]
    )


def _outlets(zones: tuple[str, ...], by_zone: bool) -> pd.DataFrame:
    """Where sales are recorded: zone and channel (as positions), the share of their sales, and the keys."""
    rows: list[dict[str, object]] = []
    for at, zone in enumerate(zones):
        for channel in range(1 if zone == ONLINE_ONLY else 2):
            for n, share in enumerate(np.ones(1) if by_zone else (CODE_SHARES, STORE_SHARES)[channel]):
                key = {"store_id": _store_id(zone, n)} if channel else {"postal_code": f"{at:04d}{n}"}
                rows.append(
                    {"zone": at, "at": channel, "share": share} | ({"zone_id": zone} if by_zone else key)
                )
    return pd.DataFrame(rows)


def simulate_market(
    scale: float = 1,
    seed: int = 0,
    *,
    products: int = 12,
    zones: int = 6,
    weeks: int = 104,
    by_zone: bool = False,
) -> Market:
    """Simulate a retailer with clusters of stores, a web shop and one online-only zone.

    Args:
        scale: Multiplies the number of products.
        seed: Fixes every random draw.
        products: The number of products at a scale of 1.
        zones: The number of clusters of stores.
        weeks: The length of the history.
        by_zone: Whether sales are keyed by zone_id, in place of store_id and postal_code.

    Returns:
        A `Market` with the date `as_of`, the method `true_profit_and_units` and these `tables`.
            sales: product_id, channel, date, the keys above, units, price, promo_feature, competitor_price. A
                week without sales has no row.
            costs: product_id, channel, unit_cost.
            stores: store_id, latitude, longitude. It is absent if `by_zone`.
            postal_codes: postal_code, latitude, longitude. It is absent if `by_zone`.

    >>> market = simulate_market(seed=0, products=1, zones=2)
    >>> market.zones, list(market.tables)
    (('Z01', 'Z02', 'online-only'), ['sales', 'costs', 'stores', 'postal_codes'])
    """
    rng = np.random.default_rng(seed)
    names = (*(f"Z{zone + 1:02d}" for zone in range(zones)), ONLINE_ONLY)
    stores, codes = _geography(rng, names[:-1])
    outlets, count = _outlets(names, by_zone), zones + 1
    where = outlets["zone"].to_numpy(), outlets["at"].to_numpy()
    starts = pd.Timestamp(AS_OF) + pd.to_timedelta(7 * np.arange(-weeks, HORIZON), unit="D")
    years, day = np.arange(-weeks, HORIZON) / 52.18, starts.dayofyear.to_numpy()
    peak = 0.25 * np.exp(-(((day - 345) / 14) ** 2))
    population = np.r_[rng.lognormal(0, 0.4, zones), 0.5]
    thrift, wired = rng.lognormal(0, 0.25, count), rng.normal(0, 0.3, count)
    ids = [f"P{number + 1:04d}" for number in range(max(round(products * scale), 1))]
    demand, current, costs, parts = {}, {}, {}, []
    for number, product in enumerate(ids):
        list_price = float(rng.uniform(18, 60))
        regular, promoted = _price_history(rng, list_price, count, weeks)
        price = np.round(regular * (1 - 0.1 * promoted), 2)
        rival = np.round(0.97 * list_price * np.exp(drift(rng, 1, weeks, 0.06, 0.85)[0]), 2)
        season = rng.uniform(0.05, 0.2) * np.cos(2 * np.pi * (years - rng.random())) + peak * rng.uniform(
            0, 1.5
        )
        shock = drift(rng, 1, len(years), 0.04, 0.6) + drift(rng, count, len(years), 0.03, 0.8)
        size = (
            rng.lognormal(5.8, 0.4)
            * population[:, None]
            * np.exp(season + rng.normal(0, 0.05) * years + shock)
        )
        appeal = np.full((count, 2, len(years)), rng.normal(-0.5, 0.3))
        appeal[:, 0] += rng.normal(-0.7, 0.2) + wired[:, None] + 0.08 * years
        appeal[:, 0] += 0.9 * np.log(np.r_[rival, [rival[-1]] * HORIZON] / list_price)
        appeal[..., :weeks] += rng.uniform(0.15, 0.4) * promoted
        appeal[-1, 1] = -np.inf
        sensitivity = rng.uniform(1.8, 3.2) * thrift[:, None] * np.array([rng.uniform(1.0, 1.5), 1])
        sensitivity *= rng.lognormal(0, 0.1, (count, 2))
        nesting = float(rng.uniform(0.7, 0.95))
        past = TrueDemand(list_price, size[:, :weeks], appeal[..., :weeks], sensitivity, nesting)
        demand[product] = TrueDemand(
            list_price, size[:, weeks:], appeal[..., weeks:].copy(), sensitivity, nesting
        )
        current[product] = regular[..., -1].copy()
        costs[product] = np.round(
            list_price * rng.uniform(0.45, 0.65) * np.array([rng.uniform(0.9, 1.05), 1]), 2
        )
        mean = past.weekly(price) * rng.gamma(100, 1 / 100, price.shape)
        units = rng.poisson(mean[where] * outlets["share"].to_numpy()[:, None])
        outlet, week = np.nonzero(units)
        cell = where[0][outlet], where[1][outlet], week
        seen = np.where(cell[1] == 0, rival[week], np.nan)
        parts.append(
            (np.full(len(week), number), outlet, week, units[outlet, week], price[cell], promoted[cell], seen)
        )

    item, outlet, week, units, price, promoted, seen = (
        np.concatenate(part) for part in zip(*parts, strict=True)
    )
    keys = outlets.drop(columns=["zone", "at", "share"])
    sales = {
        "product_id": np.array(ids, dtype=object)[item],
        "channel": np.array(CHANNELS, dtype=object)[where[1][outlet]],
        "date": starts.to_numpy()[week],
        **{key: np.where(keys[key].notna(), keys[key].to_numpy(), np.array(None))[outlet] for key in keys},
        "units": units,
        "price": price,
        "promo_feature": promoted,
        "competitor_price": seen,
    }
    cost_rows = [
        (product, channel, costs[product][at]) for product in ids for at, channel in enumerate(CHANNELS)
    ]
    tables = {
        "sales": pd.DataFrame(sales, copy=False),
        "costs": pd.DataFrame(cost_rows, columns=["product_id", "channel", "unit_cost"]),
    }
    if not by_zone:
        tables |= {"stores": stores, "postal_codes": codes}
    return Market(tables, AS_OF, names, demand, current, costs)
