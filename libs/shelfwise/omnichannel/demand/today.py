"""Where each zone and channel stands now: whether it still sells, at what price, and what it has tried."""

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.demand.panel import Panel, across_zones

RECENT_WEEKS = 4
QUARTER = 13
CLEAN_CHANGES, AGREEING_ZONES = 2, 3  # fewer could be chance


def regular_price(prices: FloatArray, promoted: BoolArray, agreed: BoolArray | None = None) -> float:
    """The latest ticket price among weekly averages, oldest first. All arrays are (week,).

    A ticket price is in whole cents. It also has the last digit of an earlier one, or is `agreed` by most zones,
    or follows a history in which no change of price has left an average.
    Where no recent week has one, as in a zone whose stores differ, the recent median stands in.
    """
    regular = _regular_weeks(promoted)
    prices, agreed = prices[regular], (np.zeros_like(regular) if agreed is None else agreed)[regular]
    cents = np.rint(prices * 100)
    whole = np.abs(prices * 100 - cents) < 1e-3
    for week in reversed(range(len(prices))[-RECENT_WEEKS:]):
        earlier = cents[:week][whole[:week]]
        familiar = (cents[week] % 10 == earlier % 10).any()
        if whole[week] and (familiar or agreed[week] or (whole[:week].all() and _changes_cleanly(earlier))):
            return float(cents[week] / 100)
    return float(max(np.rint(np.median(cents[-RECENT_WEEKS:])), 1) / 100)


def _regular_weeks(promoted: BoolArray) -> BoolArray:
    """Those without a promotion, unless one has run for so long that its price is the regular one."""
    return ~promoted | promoted[-2 * QUARTER :].all()


def _changes_cleanly(cents: FloatArray) -> bool:
    """Whether the price has changed several times, and never by way of a one-week last digit."""
    weeks_by_digit = np.unique(cents % 10, return_counts=True)[1]
    return bool(np.count_nonzero(np.diff(cents)) >= CLEAN_CHANGES and (weeks_by_digit > 1).all())


def _agreed(panel: Panel) -> BoolArray:
    """(zone, channel, week): the price is that of most zones, whose averages would have differed."""
    charged = np.where(panel.recorded, panel.price, np.nan)
    usual = np.abs(panel.price - across_zones(charged)) < 1e-5
    zones = (usual & panel.recorded).sum(0)
    return usual & (zones >= AGREEING_ZONES) & (2 * zones > panel.recorded.sum(0))


def still_selling(panel: Panel) -> BoolArray:
    """(zone, channel): sold lately, or so slowly that a lull of up to half a year means nothing."""
    sold = panel.units > 0
    return sold[..., -RECENT_WEEKS:].any(-1) | (panel.on_sale[..., -1] & sold[..., -2 * QUARTER :].any(-1))


def current_cells(panel: Panel, offered: BoolArray) -> pd.DataFrame:
    """zone_id, channel, current_price, lowest_seen, highest_seen, competitor_price and latest_price.

    The competitor's price is the lowest, as last seen. The latest is the mean of the last regular week.
    """
    promoted, rival = np.zeros_like(panel.recorded), np.full(offered.shape, np.nan)
    for name, values in panel.drivers.items():
        if name.startswith("promo_"):
            promoted |= values > 0
        else:
            rival = np.fmin(rival, values[..., -1])
    rows, agreed = [], _agreed(panel)
    for zone, channel in np.argwhere(offered):
        known = (
            panel.recorded[:, channel].any(0) if panel.national[channel] else panel.recorded[zone, channel]
        )
        prices, flagged = panel.price[zone, channel, known], promoted[zone, channel, known]
        price = regular_price(prices, flagged, agreed[zone, channel, known])
        latest = prices[_regular_weeks(flagged)][-1]
        seen = min(round(prices.min(), 2), price), max(round(prices.max(), 2), price)
        rows.append((panel.zones[zone], panel.channels[channel], price, *seen, rival[zone, channel], latest))
    figures = ["current_price", "lowest_seen", "highest_seen", "competitor_price", "latest_price"]
    return pd.DataFrame(rows, columns=["zone_id", "channel", *figures])
