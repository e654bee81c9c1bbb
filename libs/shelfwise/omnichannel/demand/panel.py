"""One product's weekly sales as dense arrays, with the weeks that have no row filled in."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError, TooLittleEvidence

ZONED = ("store",)  # the channels with a price for each zone, unless the rules name others
# If a run of weeks without sales has a probability below exp(-7), the product is taken to have been off sale.
IMPLAUSIBLE = 7.0
LUMPINESS = 0.3  # the overdispersion assumed for that probability; it is high, so that true zeros are kept


@dataclass(frozen=True)
class Panel:
    """One product's weekly sales and prices. Zones and channels are in sorted order."""

    zones: tuple[str, ...]
    channels: tuple[str, ...]
    weeks: IntArray  # (week,), consecutive and ending at -1
    recorded: BoolArray  # (zone, channel, week): there was a row
    on_sale: BoolArray  # (zone, channel, week): there was a row, or plausibly nobody bought
    units: FloatArray  # (zone, channel, week)
    price: FloatArray  # (zone, channel, week); NaN only where the zone never had the channel
    drivers: dict[str, FloatArray]  # promo_* and competitor_*, each (zone, channel, week)
    national: BoolArray  # (channel,): the zones share one price
    zoned: BoolArray  # (channel,): each zone is given a price of its own

    def during(self, keep: BoolArray) -> Self:
        """The weeks marked in `keep` (week,)."""
        weekly = {
            name: getattr(self, name)[..., keep]
            for name in ("weeks", "recorded", "on_sale", "units", "price")
        }
        return replace(self, **weekly, drivers={name: each[..., keep] for name, each in self.drivers.items()})


def carry(values: FloatArray) -> FloatArray:
    """Fill NaN along the last axis from the latest earlier value, or else the first one."""
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(values.shape[-1]), -1), axis=-1)
    return np.take_along_axis(values, np.where(latest < 0, known.argmax(-1)[..., None], latest), axis=-1)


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
    count = recorded.shape[-1]
    week = np.arange(count)
    before = np.maximum.accumulate(np.where(recorded, week, -1), axis=-1)
    after = np.minimum.accumulate(np.where(recorded, week, count)[..., ::-1], axis=-1)[..., ::-1]
    rate = mean_where(units, (before >= 0) & (after < count))[..., None]
    surprise = (after - before - 1) * np.log1p(LUMPINESS * rate) / LUMPINESS
    return recorded | ((before >= 0) & (surprise < IMPLAUSIBLE))


def to_panel(weeks: pd.DataFrame, history_weeks: int, zoned_channels: Collection[str] = ZONED) -> Panel:
    """Build the panel from the last `history_weeks` of `weeks`.

    It has one row for each zone_id, channel and week, with units, price, and any promo_* and competitor_*
    columns.
    """
    weeks = weeks[weeks["week"].between(-history_weeks, -1) & (weeks["price"] > 0) & (weeks["units"] >= 0)]
    if not (weeks["units"] > 0).any():
        raise TooLittleEvidence(f"Nothing was sold in the last {history_weeks} weeks.")
    zone, zones = pd.factorize(weeks["zone_id"], sort=True)
    channel, channels = pd.factorize(weeks["channel"], sort=True)
    week = weeks["week"].to_numpy(np.int64)
    span = np.arange(week.min(), 0)

    def spread(column: str) -> FloatArray:
        values = np.full((len(zones), len(channels), len(span)), np.nan)
        values[zone, channel, week - span[0]] = weeks[column].to_numpy(float, na_value=np.nan)
        return values

    price, units = spread("price"), np.nan_to_num(spread("units"))
    recorded = ~np.isnan(price)
    if recorded.sum() < len(weeks):
        raise InputError("A zone, channel and week has several rows of sales. Add them up into one.")
    usual = across_zones(price)
    compared = recorded & (recorded.sum(0) > 1)
    agreeing = (compared & (np.abs(price - usual) < 0.005)).sum((0, 2))
    zoned = np.array([name in zoned_channels for name in channels])
    national = (agreeing > 0.9 * compared.sum((0, 2))) & ~zoned
    borrows = ~recorded & national[:, None] & recorded.any(-1, keepdims=True)

    drivers = {}
    for name in sorted(weeks.columns):
        if name.startswith(("promo_", "competitor_")):
            values = spread(name)
            values = np.where(borrows, across_zones(values), values)
            is_promotion = name.startswith("promo_")
            drivers[name] = (
                np.nan_to_num(values) if is_promotion else carry(np.where(values > 0, values, np.nan))
            )
    price = carry(np.where(borrows, usual, price))
    on_sale = _on_sale(recorded, units)
    return Panel(
        tuple(zones), tuple(channels), span, recorded, on_sale, units, price, drivers, national, zoned
    )
