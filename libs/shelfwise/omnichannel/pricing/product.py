"""One product's prices, costs and holds as arrays that line up with its demand."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.ladders import from_cents, to_cents
from shelfwise.omnichannel.attraction import ProductDemand
from shelfwise.omnichannel.pricing.rules import Rules, Scope


@dataclass(frozen=True)
class Product:
    """Arrays are (zone, channel) and zero where nothing is offered, unless they say otherwise."""

    demand: ProductDemand
    cells: tuple[IntArray, IntArray]  # the zone and the channel of each input row
    today: FloatArray
    latest: FloatArray  # the latest week's mean price; zero if unknown
    lowest: FloatArray
    highest: FloatArray
    competitor: FloatArray
    cost: FloatArray
    holds: dict[tuple[int, int], str]  # why a price must stay
    free: BoolArray  # offered and not held
    shared: BoolArray  # (channel,) one price is to be chosen for all zones

    def profit(self, prices: FloatArray) -> float:
        """Expected profit over the horizon (5.1)."""
        return float(((prices - self.cost) * self.demand.units(prices)).sum())

    def within(self, scope: Scope) -> BoolArray:
        """Flag the offered cells (zone, channel) that are in a rule's scope."""
        zones = [not scope.zones or zone in scope.zones for zone in self.demand.zones]
        channels = [not scope.channels or channel in scope.channels for channel in self.demand.channels]
        return np.outer(zones, channels) & self.demand.offered


def read_product(cells: pd.DataFrame, demand: ProductDemand, rules: Rules) -> Product:
    """Check the cells against the demand, and spread a hold on a one-price channel to all its zones."""
    zone = pd.Index(demand.zones).get_indexer(pd.Index(cells["zone_id"]))
    channel = pd.Index(demand.channels).get_indexer(pd.Index(cells["channel"]))
    offered = list(map(tuple, np.argwhere(demand.offered)))
    if not len(cells) or sorted(zip(zone, channel, strict=True)) != offered:
        raise InputError(
            "Prices and demand cover different cells. Give one row for each offered zone and channel."
        )
    if not all(np.isfinite(part).all() for part in (demand.market_size, demand.intercept, demand.slope)):
        raise InputError("The demand model holds a value that is not finite. Fit it again.")

    def grid(column: str, optional: bool = False) -> FloatArray:
        values = cells[column].to_numpy(dtype=np.float64, na_value=np.nan)
        bad = ~np.isfinite(values) | (values < (0 if column == "unit_cost" else 0.005))
        if bad.any() and not optional:
            row = cells.iloc[int(bad.argmax())]
            raise InputError(
                f"Zone {row['zone_id']}, {row['channel']}: {column} is {row[column]}. Correct it."
            )
        spread = np.zeros(demand.offered.shape)
        spread[zone, channel] = np.where(bad, 0, values)
        return spread

    given = zip(zone.tolist(), channel.tolist(), cells["hold"], strict=True)
    holds = {(z, c): why for z, c, why in given if isinstance(why, str)}
    free = demand.offered.copy()
    one_price = np.array([name not in rules.zoned_channels for name in demand.channels])
    for c, name in enumerate(demand.channels):
        held = sorted(z for z, other in holds if other == c)
        why = None
        if name in rules.fixed_channels:
            why = f"Prices in the {name} channel are fixed for this run."
        elif held and one_price[c]:
            why = (
                f"One price serves all zones, and zone {demand.zones[held[0]]} holds it. {holds[held[0], c]}"
            )
        if why:
            holds = {(z, c): why for z in np.flatnonzero(free[:, c]).tolist()} | holds
    for cell in holds:
        free[cell] = False
    return Product(
        demand,
        (zone, channel),
        from_cents(to_cents(grid("current_price"))),
        grid("latest_price", optional=True) if "latest_price" in cells else np.zeros(free.shape),
        grid("lowest_seen"),
        grid("highest_seen"),
        grid("competitor_price", optional=True),
        grid("unit_cost"),
        holds,
        free,
        one_price & free.any(axis=0),
    )
