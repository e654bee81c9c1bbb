"""One product's prices, costs and holds as arrays that line up with its demand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.ladders import LARGEST_PRICE, from_cents, to_cents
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
    free: BoolArray  # offered, and neither held nor fixed
    shared: BoolArray  # (channel,) one price is to be chosen for all zones
    fixed: FloatArray  # the price of a cell that is not being decided; zero elsewhere
    caution: FloatArray  # money, for each whole share by which the price moves
    cut_caution: FloatArray  # and more of it for a cut
    reach: FloatArray
    min_price: FloatArray
    max_price: FloatArray  # infinite for none
    net: FloatArray  # the share of a price that is not tax
    tested: FloatArray  # the price on the ticket, where a test has moved it from `today`; zero elsewhere
    change_cost: float = 0.0
    forced: FloatArray | None = (
        None  # `kept` after the moves that floors and ceilings force, if there are any
    )

    @cached_property
    def decided(self) -> BoolArray:
        """The cells that the product's rules apply to."""
        return self.demand.offered & (self.fixed == 0)

    @cached_property
    def kept(self) -> FloatArray:
        """The prices if nothing is changed."""
        return np.where(self.fixed > 0, self.fixed, self.today)

    @cached_property
    def ticket(self) -> FloatArray:
        """The prices that are charged today."""
        return np.where(self.tested > 0, self.tested, self.today)

    @cached_property
    def least_moved(self) -> FloatArray:
        """The prices if only the forced moves are made."""
        return self.kept if self.forced is None else self.forced

    @cached_property
    def in_volume(self) -> BoolArray:
        """The cells whose units count toward min_volume. What a forced rise loses is not held against it."""
        return self.decided & (self.least_moved <= self.kept)

    @cached_property
    def mean_base(self) -> FloatArray:
        """The prices that max_mean_price is measured from: today's, after any forced rise."""
        return np.maximum(self.today, self.least_moved * self.decided)

    @cached_property
    def usual_units(self) -> FloatArray:
        """The units at today's prices."""
        return self.demand.units(self.today)

    @cached_property
    def _rates(self) -> FloatArray:
        """What the objective loses for each unit of money by which a price rises, and by which it falls."""
        return (
            np.array([self.caution, self.caution + self.cut_caution])
            * self.free
            / np.maximum(self.today, 0.01)
        )

    @cached_property
    def cautious(self) -> bool:
        return bool(self._rates.any())

    def doubt(self, moves: FloatArray, at: Any = ...) -> FloatArray:
        """What the objective loses to caution. `at` indexes the cells, so that they broadcast with `moves`."""
        return np.maximum(self._rates[0][at] * moves, -self._rates[1][at] * moves)

    def margins(self, prices: FloatArray) -> FloatArray:
        """The profit on one unit, net of tax."""
        return (prices - self.cost) * self.net

    def profit(self, prices: FloatArray) -> float:
        """Expected profit over the horizon (5.1), net of tax."""
        return float((self.margins(prices) * self.demand.units(prices)).sum())

    def changes(self, prices: FloatArray) -> int:
        """How many prices change. A channel with one price for all zones counts once."""
        changed = (prices != self.kept).sum(axis=0)
        return int(np.where(self.shared, changed > 0, changed).sum())

    def charge(self, prices: FloatArray) -> float:
        """What the objective loses to caution and to the cost of changes."""
        doubt = self.doubt(prices - self.kept).sum()
        return float(doubt + self.change_cost * self.changes(prices))

    def objective(self, prices: FloatArray) -> float:
        """What the optimiser maximises for a product that stands alone."""
        return self.profit(prices) - self.charge(prices)

    def within(self, scope: Scope) -> BoolArray:
        """Flag the offered cells (zone, channel) that are in a rule's scope."""
        zones = [not scope.zones or zone in scope.zones for zone in self.demand.zones]
        channels = [not scope.channels or channel in scope.channels for channel in self.demand.channels]
        return np.outer(zones, channels) & self.demand.offered


def read_product(
    cells: pd.DataFrame, demand: ProductDemand, rules: Rules, change_cost: float = 0.0
) -> Product:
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

    def refuse(column: str, bad: BoolArray, remedy: str) -> None:
        if bad.any():
            row = cells.iloc[int(bad.argmax())]
            raise InputError(f"Zone {row['zone_id']}, {row['channel']}: {column} is {row[column]}. {remedy}")

    def grid(column: str, optional: bool = False) -> FloatArray:
        values = cells[column].to_numpy(dtype=np.float64, na_value=np.nan)
        bad = ~np.isfinite(values) | (values < (0 if column == "unit_cost" else 0.005))
        if not optional:
            refuse(column, bad, "Correct it.")
        spread = np.zeros(demand.offered.shape)
        spread[zone, channel] = np.where(bad, 0, values)
        return spread

    def extra(column: str, default: float, least: float = 0.0, most: float = LARGEST_PRICE) -> FloatArray:
        spread = np.full(demand.offered.shape, default)
        if column in cells:
            values = cells[column].to_numpy(dtype=np.float64, na_value=np.nan)
            wanted = f"at least {least:g}" if most >= LARGEST_PRICE else f"from {least:g} to {most:g}"
            refuse(column, (values < least) | (values > most), f"Give a number {wanted}, or leave it empty.")
            spread[zone, channel] = np.where(np.isnan(values), default, values)
        return spread

    fixed = extra("fixed_price", 0.0, least=0.01)
    given = zip(zone.tolist(), channel.tolist(), cells["hold"], strict=True)
    holds = {(z, c): why for z, c, why in given if isinstance(why, str)}
    for z, c in np.argwhere(fixed).tolist():
        holds[z, c] = "This price is not being decided in this run."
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
        fixed,
        extra("caution", 0.0, most=1e300),
        extra("cut_caution", 0.0, most=1e300),
        extra("reach", 1.0, most=1.0),
        extra("min_price", 0.0),
        extra("max_price", np.inf, least=0.01, most=np.inf),
        1 / (1 + extra("tax_rate", 0.0)),
        extra("tested_price", 0.0, least=0.01),
        change_cost,
    )
