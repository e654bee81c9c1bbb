"""One product's weekly sales as dense arrays, with the weeks that have no row filled in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError, TooLittleEvidence
from shelfwise.omnichannel.demand.tickets import SAME, brief, carry, infer_regular, same, spells

type Weeks = pd.DataFrame | Mapping[str, pd.DataFrame]  # with product_id, or each product's rows
ZONED = ("store",)  # the channels with a price for each zone, unless the rules name others
# If a run of weeks without sales has a probability below exp(-7), the product is taken to have been off sale.
IMPLAUSIBLE = 7.0
LUMPINESS = 0.3  # the overdispersion assumed for that probability; it is high, so that true zeros are kept
LEAST_IN_STOCK = 0.15  # a week in stock for less says too little of demand
ONE_PRICE = 0.85  # a week with fewer of its lines at the commonest price, next to a change, had both prices


@dataclass(frozen=True)
class Panel:
    """One product's weekly sales and prices. Zones and channels are in sorted order.

    Arrays are (zone, channel, week), unless they say otherwise.
    """

    zones: tuple[str, ...]
    channels: tuple[str, ...]
    weeks: IntArray  # (week,), consecutive and ending at -1
    recorded: BoolArray  # there was a row
    on_sale: BoolArray  # there was a row, or plausibly nobody bought
    units: FloatArray
    price: FloatArray  # the mean paid; NaN only where the zone never had the channel
    drivers: dict[str, FloatArray]  # promo_* and competitor_*
    national: BoolArray  # (channel,): the zones share one price
    zoned: BoolArray  # (channel,): each zone is given a price of its own
    commonest: FloatArray  # the price of most lines
    regular: FloatArray
    stated: FloatArray  # the week's last regular price, where the retailer gave it; else NaN
    promoted: BoolArray  # a flagged promotion, or a temporary cut
    unflagged: BoolArray  # the temporary cuts that were inferred
    mixed: BoolArray  # the regular price changed within the week
    in_stock: FloatArray  # NaN where it is not known
    test: FloatArray  # the share by which the price was moved at random
    cost: FloatArray  # NaN where it is not known
    rivals_seen: dict[str, FloatArray]  # for each competitor_*, the latest week so far with a price

    @property
    def depth(self) -> FloatArray:
        """Of each promotion: the logarithm of the regular price over the price paid."""
        return np.where(self.promoted, np.clip(np.nan_to_num(np.log(self.regular / self.price)), 0, 1.6), 0)

    @property
    def exposure(self) -> FloatArray:
        """The share of each week in which the product could be bought."""
        return np.nan_to_num(self.in_stock, nan=1) * self.on_sale

    def during(self, keep: BoolArray | IntArray) -> Self:
        """The weeks that `keep` marks or lists."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        weekly = {
            name: each[..., keep] for name, each in values.items() if np.ndim(each) == 3 or name == "weeks"
        }
        named = {
            name: {k: v[..., keep] for k, v in values[name].items()} for name in ("drivers", "rivals_seen")
        }
        changes: dict[str, Any] = weekly | named
        return replace(self, **changes)


def each_product(weeks: Weeks) -> dict[str, pd.DataFrame]:
    return dict(sorted(weeks.items()) if isinstance(weeks, Mapping) else iter(weeks.groupby("product_id")))


def mean_where(values: FloatArray, among: BoolArray) -> FloatArray:
    """The mean along the last axis of the chosen values; zero where there are none."""
    return np.where(among, values, 0).sum(-1) / np.maximum(among.sum(-1), 1)


def across_zones(values: FloatArray) -> FloatArray:
    """Return the lower median over the zones that have a value, (channel, week).

    It is always some zone's own value.
    """
    middle = np.maximum((~np.isnan(values)).sum(0) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle[None], axis=0)[0]


def _on_sale(recorded: BoolArray, units: FloatArray) -> BoolArray:
    """The weeks with a row, and the gaps after the first row that the usual rate of sale can explain."""
    before, after = spells(~recorded)
    rate = mean_where(units, (before >= 0) & (after < recorded.shape[-1]))[..., None]
    surprise = (after - before - 1) * np.log1p(LUMPINESS * rate) / LUMPINESS
    return recorded | ((before >= 0) & (surprise < IMPLAUSIBLE))


class _Rows:
    """Spreads the columns of one product's rows over (zone, channel, week)."""

    def __init__(self, weeks: pd.DataFrame) -> None:
        zone, zones = pd.factorize(weeks["zone_id"], sort=True)
        channel, channels = pd.factorize(weeks["channel"], sort=True)
        week = weeks["week"].to_numpy(np.int64)
        self.weeks, self.zones, self.channels = weeks, tuple(zones), tuple(channels)
        self.span = np.arange(week.min(), 0)
        self.at = zone, channel, week - self.span[0]

    def __getitem__(self, column: str) -> FloatArray:
        values = np.full((len(self.zones), len(self.channels), len(self.span)), np.nan)
        if column in self.weeks:
            values[self.at] = self.weeks[column].to_numpy(float, na_value=np.nan)
        return values


def to_panel(weeks: pd.DataFrame, history_weeks: int, zoned_channels: Collection[str] = ZONED) -> Panel:
    """Build the panel from the last `history_weeks` of `weeks`, which is as `fit_product` describes it."""
    usable = weeks["price"] > 0
    if "in_stock" in weeks:  # a week that was out of stock has no price paid
        usable |= weeks["in_stock"] < LEAST_IN_STOCK
    weeks = weeks[weeks["week"].between(-history_weeks, -1) & usable & (weeks["units"] >= 0)]
    if not (weeks["units"] > 0).any():
        raise TooLittleEvidence(f"Nothing was sold in the last {history_weeks} weeks.")
    rows = _Rows(weeks)
    price, units, in_stock = rows["price"], rows["units"], rows["in_stock"]
    if (~np.isnan(units)).sum() < len(weeks):
        raise InputError("A zone, channel and week has several rows of sales. Add them up into one.")
    recorded, units = price > 0, np.nan_to_num(units)
    price = np.where(recorded, price, np.nan)
    compared = recorded & (recorded.sum(0) > 1)
    agreeing = (compared & (np.abs(price - across_zones(price)) < 0.005)).sum((0, 2))
    zoned = np.array([name in zoned_channels for name in rows.channels])
    national = (agreeing > 0.9 * compared.sum((0, 2))) & ~zoned
    borrows = ~recorded & national[:, None] & recorded.any(-1, keepdims=True)

    def filled(column: str) -> FloatArray:
        """A week without a row takes the other zones' value, in a channel whose zones agree."""
        values = rows[column]
        return (
            np.where(borrows, across_zones(values), values) if column in weeks and borrows.any() else values
        )

    drivers, seen, flagged = {}, {}, np.zeros_like(recorded)
    for name in sorted(weeks.columns):
        if name.startswith(("promo_", "competitor_")) and not np.nan_to_num(rows[name]).any():
            continue  # an empty column must give the same result as none
        if name.startswith("promo_"):
            drivers[name] = np.nan_to_num(filled(name))
            flagged |= brief(drivers[name] > 0)
        elif name.startswith("competitor_"):
            values = filled(name)
            drivers[name] = carry(np.where(values > 0, values, np.nan))
            seen[name] = np.maximum.accumulate(np.where(values > 0, rows.span, -np.inf), axis=-1)
    price = np.where(borrows, across_zones(price), price)
    commonest, test = filled("commonest_price"), np.nan_to_num(filled("price_test"))
    commonest = np.where(commonest > 0, commonest, price)
    regular, stated, promoted, unflagged = _regular(commonest, filled("regular_price"), flagged, test)
    last = np.where(test != 0, np.nan, filled("last_regular_price"))
    changed = np.pad(~same(regular[..., 1:], regular[..., :-1]), ((0, 0), (0, 0), (1, 1)))
    mixed = (changed[..., 1:] | changed[..., :-1]) & (rows["commonest_share"] < ONE_PRICE)
    on_sale = _on_sale(recorded, units) & ~(in_stock < LEAST_IN_STOCK)
    mixed &= 3 * mixed.sum(-1, keepdims=True) < on_sale.sum(-1, keepdims=True)  # else prices are never steady
    return Panel(
        *(rows.zones, rows.channels, rows.span, recorded, on_sale, units),
        price=np.where(np.isnan(price), regular, price),
        drivers=drivers,
        national=national,
        zoned=zoned,
        commonest=carry(commonest),
        regular=regular,
        stated=np.where(stated, np.where(last > 0, last, regular), np.nan),
        promoted=promoted,
        unflagged=unflagged,
        mixed=mixed,
        in_stock=in_stock,
        test=test,
        cost=carry(np.where(rows["unit_cost"] > 0, rows["unit_cost"], np.nan)),
        rivals_seen=seen,
    )


def _regular(
    paid: FloatArray, given: FloatArray, flagged: BoolArray, test: FloatArray
) -> tuple[FloatArray, BoolArray, BoolArray, BoolArray]:
    """Panel's `regular`, where it was given, and Panel's `promoted` and `unflagged`."""
    stated, regular, cuts = given > 0, np.full(paid.shape, np.nan), np.zeros_like(flagged)
    if (~stated & ~np.isnan(paid)).any():
        for at in range(paid.shape[1]):
            regular[:, at], cuts[:, at] = infer_regular(paid[:, at], flagged[:, at], test[:, at] != 0)
    # Some retailers state the planned price of a test, and some the one on the ticket.
    given = np.where((test != 0) & same(paid, given * (1 + test)), paid, given)
    regular = carry(np.where(stated, given, np.where(np.isnan(paid), np.nan, regular)))
    regular = np.where(np.isnan(regular), carry(paid), regular)
    cuts &= ~stated
    return regular, stated, flagged | cuts | (stated & (paid < (1 - 4 * SAME) * regular)), cuts
