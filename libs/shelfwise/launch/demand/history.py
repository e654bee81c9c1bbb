"""One department's finished events."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray

KEYS = ["event_id", "style_id"]


@dataclass(frozen=True)
class History:
    """One department's finished events: what was offered and what sold.

    Attributes:
        offers: One row for each event and style, with event_id, style_id, starts_at, ends_at, subclass, msrp
            and price. The text columns event_type, class, brand, brand_tier, color and product_type are
            optional, and may hold None.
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
        offers = self.offers[(self.offers["price"] > 0) & (self.offers["msrp"] > 0)]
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


def hours(times: pd.Series) -> FloatArray:
    """Times as hours since 1970."""
    return times.to_numpy("datetime64[s]").astype(float) / 3600


def labels(frame: pd.DataFrame, column: str) -> pd.Series:
    """An optional text column, with "" for what is missing."""
    if column not in frame:
        return pd.Series("", index=frame.index)
    return frame[column].astype(object).where(frame[column].notna(), "").astype(str)
