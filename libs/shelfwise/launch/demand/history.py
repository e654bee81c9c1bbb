"""One department's finished events."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray

KEYS = ["event_id", "style_id"]


@dataclass(frozen=True)
class History:
    """One department's finished events: what was offered and what sold.

    Attributes:
        offers: One row for each event and style, with event_id, style_id, starts_at, ends_at, subclass, msrp
            and price. The text columns event_type, class, brand, brand_tier, color and product_type are
            optional, and may hold None. So are price_test (the share by which the price was moved at random),
            repeat (whether the style was in an earlier event) and concurrent_events (those open at its start).
            Without the last two, the offers themselves tell them.
        items: One row for each event, style and size, with event_id, style_id, size, stock, sold (never above
            stock) and sold_out_hour (hours from the event's start, or NaN if it did not sell out).
        hourly: The sales of the items that did not sell out, with event_id, hour (counted from 0) and units.
    """

    offers: pd.DataFrame
    items: pd.DataFrame
    hourly: pd.DataFrame

    def usable(self) -> "History":
        """The offers that had stock, a price and an MSRP, with their items, in a fixed order."""
        items = self.items[self.items["stock"] > 0]
        offers = self.offers.assign(
            repeat=repeats(self.offers), concurrent_events=concurrent_events(self.offers)
        )
        offers = offers[(offers["price"] > 0) & (offers["msrp"] > 0)]
        offers = offers[offer_rows(items[KEYS].drop_duplicates(), offers) >= 0]
        items = items[offer_rows(offers, items) >= 0]
        return History(
            offers.sort_values(["starts_at", *KEYS], ignore_index=True),
            items.sort_values([*KEYS, "size"], ignore_index=True),
            self.hourly[self.hourly["event_id"].isin(offers["event_id"])],
        )

    def of_events(self, event_ids: pd.Series) -> "History":
        frames = (self.offers, self.items, self.hourly)
        return History(*(frame[frame["event_id"].isin(event_ids)].reset_index(drop=True) for frame in frames))


def offer_rows(offers: pd.DataFrame, rows: pd.DataFrame) -> IntArray:
    """The position in `offers` of each row's event and style; -1 where there is none."""
    return (
        pd.MultiIndex.from_frame(offers[KEYS])
        .get_indexer(pd.MultiIndex.from_frame(rows[KEYS]))
        .astype(np.int64)
    )


def repeats(offers: pd.DataFrame) -> BoolArray:
    """Whether each offer follows the style's first exposure."""
    if "repeat" in offers:
        return offers["repeat"].to_numpy(float, na_value=0) > 0
    return (offers["starts_at"] > offers.groupby("style_id")["starts_at"].transform("min")).to_numpy()


def concurrent_events(offers: pd.DataFrame, events: pd.DataFrame | None = None) -> FloatArray:
    """How many events are open at each offer's start, its own included. By default they are the offers' own."""
    if events is None and "concurrent_events" in offers:
        return offers["concurrent_events"].to_numpy(float)
    events, start = (
        (offers if events is None else events).drop_duplicates("event_id"),
        hours(offers["starts_at"]),
    )
    opened, closed = (
        np.searchsorted(np.sort(hours(events[name])), start, side="right")
        for name in ("starts_at", "ends_at")
    )
    return np.maximum(opened - closed, 1).astype(float)


def price_tests(offers: pd.DataFrame) -> FloatArray:
    """The share by which each price was moved at random, which is zero for most."""
    return offers.reindex(columns=["price_test"])["price_test"].to_numpy(float, na_value=0)


def hours(times: pd.Series) -> FloatArray:
    """Times as hours since 1970."""
    return times.to_numpy("datetime64[s]").astype(float) / 3600


def labels(frame: pd.DataFrame, column: str) -> pd.Series:
    """An optional text column, with "" for what is missing."""
    if column not in frame:
        return pd.Series("", index=frame.index)
    return frame[column].astype(object).where(frame[column].notna(), "").astype(str)
