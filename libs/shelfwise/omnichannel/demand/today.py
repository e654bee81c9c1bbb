"""The present state of each zone and channel: whether it still sells, its price, and its range of past prices."""

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.demand.panel import Panel, across_zones

RECENT_WEEKS = 4
QUARTER = 13
CLEAN_CHANGES, AGREEING_ZONES = 2, 3  # fewer could be chance


def regular_price(prices: FloatArray, promoted: BoolArray, agreed: BoolArray | None = None) -> float:
    """Find the latest ticket price among weekly average prices, oldest first. All arrays are (week,).

    A week in which the price changed has an average that was never on a ticket. An average counts as a ticket
    price if it is in whole cents and one of these holds:

    - Its last digit is that of an earlier price.
    - Most zones have the same price (`agreed`).
    - The price has changed several times before, and no change left such an average.

    If no recent week qualifies, as in a zone whose stores differ, the recent median is used.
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
    """Flag the weeks without a promotion.

    If a promotion has run so long that its price is the regular one, every week is flagged.
    """
    return ~promoted | promoted[-2 * QUARTER :].all()


def _changes_cleanly(cents: FloatArray) -> bool:
    """Test whether the price has changed several times, with no last digit that appears in only one week.

    Such a digit would suggest a week that averages two prices.
    """
    weeks_by_digit = np.unique(cents % 10, return_counts=True)[1]
    return bool(np.count_nonzero(np.diff(cents)) >= CLEAN_CHANGES and (weeks_by_digit > 1).all())


def _agreed(panel: Panel) -> BoolArray:
    """Flag the prices that most zones share, (zone, channel, week).

    These are ticket prices, since averages of two prices would differ between zones.
    """
    charged = np.where(panel.recorded, panel.commonest, np.nan)
    usual = np.abs(panel.commonest - across_zones(charged)) < 1e-5
    zones = (usual & panel.recorded).sum(0)
    return usual & (zones >= AGREEING_ZONES) & (2 * zones > panel.recorded.sum(0))


def still_selling(panel: Panel) -> BoolArray:
    """Flag the cells (zone, channel) that still sell.

    They sold recently, or they sold within half a year and so slowly that the gap since is plausible.
    Raises TooLittleEvidence if none does.
    """
    sold = panel.units > 0
    selling = sold[..., -RECENT_WEEKS:].any(-1) | (panel.on_sale[..., -1] & sold[..., -2 * QUARTER :].any(-1))
    if not selling.any():
        raise TooLittleEvidence(
            "The product has stopped selling, or is out of stock, in every zone and channel."
        )
    return selling


def current_cells(
    panel: Panel,
    offered: BoolArray,
    given: FloatArray | None = None,
    rivals: dict[str, FloatArray] | None = None,
) -> pd.DataFrame:
    """Describe each offered zone and channel as it is today.

    `given` is today's prices (zone, channel), or NaN, and wins over the history. `rivals` is competitors' prices
    today; by default, their latest. The columns are zone_id, channel, current_price, lowest_seen and highest_seen
    (of regular prices), competitor_price (the lowest of the competitors') and latest_price (the commonest price in
    the last week without a flagged promotion, where today's is inferred).
    """
    if rivals is None:
        rivals = {name: panel.drivers[name][..., -1] for name in panel.rivals_seen}
    rival = np.fmin.reduce([np.full(offered.shape, np.nan), *rivals.values()])
    rows, agreed = [], _agreed(panel)
    for zone, channel in np.argwhere(offered):
        cell = zone, channel
        known = panel.recorded[:, channel].any(0) if panel.national[channel] else panel.recorded[cell]
        regular, paid, promoted = (
            panel.regular[cell][known],
            panel.commonest[cell][known],
            panel.promoted[cell][known],
        )
        if given is not None and given[cell] > 0:
            price = latest = round(float(given[cell]), 2)
        elif (stated := panel.stated[cell][known][-1]) > 0:
            price = latest = round(float(stated), 2)
        else:
            price = regular_price(paid, promoted, agreed[cell][known])
            latest = paid[_regular_weeks(promoted & ~panel.unflagged[cell][known])][-1]
        seen = min(round(regular.min(), 2), price), max(round(regular.max(), 2), price)
        rows.append((panel.zones[zone], panel.channels[channel], price, *seen, rival[cell], latest))
    figures = ["current_price", "lowest_seen", "highest_seen", "competitor_price", "latest_price"]
    return pd.DataFrame(rows, columns=["zone_id", "channel", *figures])
