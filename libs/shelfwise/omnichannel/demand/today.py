"""Where each zone and channel stands now: whether it still sells, at what price, and what it has tried."""

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.demand.panel import Panel

RECENT_WEEKS = 4
QUARTER = 13


def regular_price(prices: FloatArray, promoted: BoolArray) -> float:
    """The latest ticket price among weekly averages, oldest first.

    An average is taken for a ticket price if it is in whole cents, and its last digit is that of an earlier one.
    Where no recent week has one, as in a zone whose stores differ, the recent median stands in.
    """
    if not promoted[-2 * QUARTER :].all():
        prices = prices[~promoted]
    cents = np.rint(prices * 100)
    whole = np.abs(prices * 100 - cents) < 1e-3
    for week in range(len(prices) - 1, max(len(prices) - 1 - RECENT_WEEKS, -1), -1):
        earlier = cents[:week][whole[:week]]
        if whole[week] and (cents[week] % 10 == earlier % 10).any():
            return float(cents[week] / 100)
    return float(max(np.rint(np.median(cents[-RECENT_WEEKS:])), 1) / 100)


def still_selling(panel: Panel) -> BoolArray:
    """(zone, channel): sold lately, or so slowly that a lull of up to half a year means nothing."""
    sold = panel.units > 0
    return sold[..., -RECENT_WEEKS:].any(-1) | (panel.on_sale[..., -1] & sold[..., -2 * QUARTER :].any(-1))


def current_cells(panel: Panel, offered: BoolArray) -> pd.DataFrame:
    """zone_id, channel, current_price, lowest_seen, highest_seen and competitor_price (the lowest, as last seen)."""
    promoted, rival = np.zeros_like(panel.recorded), np.full(offered.shape, np.nan)
    for name, values in panel.drivers.items():
        if name.startswith("promo_"):
            promoted |= values > 0
        else:
            rival = np.fmin(rival, values[..., -1])
    rows = []
    for zone, channel in np.argwhere(offered):
        known = (
            panel.recorded[:, channel].any(0) if panel.national[channel] else panel.recorded[zone, channel]
        )
        prices = panel.price[zone, channel, known]
        price = regular_price(prices, promoted[zone, channel, known])
        seen = min(round(prices.min(), 2), price), max(round(prices.max(), 2), price)
        rows.append((panel.zones[zone], panel.channels[channel], price, *seen, rival[zone, channel]))
    columns = ["zone_id", "channel", "current_price", "lowest_seen", "highest_seen", "competitor_price"]
    return pd.DataFrame(rows, columns=columns)
