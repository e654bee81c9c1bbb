"""The paper's features (figure 5, appendix A). An offer's features use only events that ended before it began."""

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.launch.demand.history import concurrent_events, hours, labels
from shelfwise.launch.tree_walk import DISCOUNT, PRICE, RELATIVE_PRICE

_LEVELS = ("subclass", "class", "brand_tier", "event_type", "brand", "color")
OFFER_FEATURES = (
    "price", "discount", "relative_price", "msrp", "competing_styles", "styles_in_event", "same_brand_styles",
    "concurrent_events", "event_hours", "start_hour", "weekday", "month", "year", "branded_event",
    *(f"{level}_sales_index" for level in _LEVELS),
    "color_popularity", "brand_offers", "brand_revenue_index", "brand_sell_through_index", "brand_msrp_index",
)  # fmt: skip
FEATURES = (*OFFER_FEATURES, "size_popularity", "stock")
PRICE_FEATURES = 3
TOTALS = ["offers", "sold", "stock", "revenue", "msrp"]
# This many average offers are added to every record, so that a new brand or colour starts as average.
IMAGINED_OFFERS = 5


def column(features: FloatArray, name: str) -> FloatArray:
    """Return the feature called `name`, (offer,)."""
    return features[:, FEATURES.index(name)]


def at_prices(features: FloatArray, prices: FloatArray) -> FloatArray:
    """Return the features with each style moved to another price, holding its group's mean price fixed."""
    moved = features.copy()
    moved[:, PRICE], moved[:, DISCOUNT] = prices, 1 - prices / column(features, "msrp")
    moved[:, RELATIVE_PRICE] *= prices / features[:, PRICE]
    return moved


def _keys(offers: pd.DataFrame) -> dict[str, np.ndarray]:
    keys = {level: (level + "=" + labels(offers, level)).to_numpy() for level in _LEVELS}
    return {
        **keys,
        "line": keys["subclass"] + "|" + keys["brand"],
        "all": np.full(len(offers), "all", dtype=object),
    }


def track_record(offers: pd.DataFrame, sold: FloatArray, stock: FloatArray) -> pd.DataFrame:
    """Accumulate the TOTALS of each brand, colour and other category over time.

    The columns are key, known_from (hours since 1970) and the running totals from that time on.
    """
    keys = list(_keys(offers).values())
    amounts = np.column_stack(
        [np.ones(len(sold)), sold, stock, sold * offers["price"], offers["msrp"]]
    ).astype(float)
    rows = pd.DataFrame(np.tile(amounts, (len(keys), 1)), columns=TOTALS).assign(
        key=np.concatenate(keys), known_from=np.tile(hours(offers["ends_at"]), len(keys))
    )
    return rows.groupby(["key", "known_from"]).sum().groupby("key").cumsum().reset_index()


def _known_before(offers: pd.DataFrame, record: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Look up each offer's running TOTALS as of its start, in a frame for each kind of key."""
    keys = _keys(offers)
    asked = pd.DataFrame(
        {
            "key": np.concatenate(list(keys.values())),
            "known_from": np.tile(hours(offers["starts_at"]), len(keys)),
        }
    ).sort_values("known_from", kind="stable")
    found = pd.merge_asof(asked, record.sort_values("known_from"), on="known_from", by="key")
    totals = (
        found[TOTALS]
        .set_axis(asked.index)
        .sort_index()
        .fillna(0)
        .to_numpy()
        .reshape(len(keys), -1, len(TOTALS))
    )
    return {level: pd.DataFrame(totals[number], columns=TOTALS) for number, level in enumerate(keys)}


def _index(own: pd.DataFrame, peers: pd.DataFrame, amount: str, per: str = "offers") -> pd.Series:
    """Divide the ratio `amount` / `per` by the peers' ratio, and shrink the result towards 1 if offers are few."""
    ratio = (own[amount] / own[per] / (peers[amount] / peers[per])).fillna(1)
    return (ratio * own["offers"] + IMAGINED_OFFERS) / (own["offers"] + IMAGINED_OFFERS)


def offer_features(offers: pd.DataFrame, record: pd.DataFrame) -> FloatArray:
    """Compute the OFFER_FEATURES of each offer, (offer, feature), using a `track_record`."""
    offers = offers.reset_index(drop=True)
    past = _known_before(offers, record)
    price, msrp, brand = offers["price"].astype(float), offers["msrp"].astype(float), labels(offers, "brand")
    event, page = offers["event_id"], [offers["event_id"], labels(offers, "subclass")]
    starts, ends = hours(offers["starts_at"]), hours(offers["ends_at"])
    values = {
        "price": price,
        "discount": 1 - price / msrp,
        "relative_price": price / price.groupby(page).transform("mean"),
        "msrp": msrp,
        "competing_styles": price.groupby(page).transform("size"),
        "styles_in_event": price.groupby(event).transform("size"),
        "same_brand_styles": price.groupby([*page, brand]).transform("size"),
        "concurrent_events": concurrent_events(offers),
        "event_hours": np.maximum(ends - starts, 1),
        "start_hour": offers["starts_at"].dt.hour,
        "weekday": offers["starts_at"].dt.weekday,
        "month": offers["starts_at"].dt.month,
        "year": offers["starts_at"].dt.year,
        "branded_event": (brand.groupby(event).transform("nunique") == 1) & (brand != ""),
        **{f"{level}_sales_index": _index(past[level], past["all"], "sold") for level in _LEVELS},
        "color_popularity": past["color"]["sold"] / np.maximum(past["all"]["sold"], 1),
        "brand_offers": past["brand"]["offers"],
        "brand_revenue_index": _index(past["brand"], past["all"], "revenue"),
        "brand_sell_through_index": _index(past["brand"], past["all"], "sold", per="stock"),
        "brand_msrp_index": _index(past["line"], past["subclass"], "msrp"),
    }
    return np.column_stack([np.asarray(values[name], dtype=float) for name in OFFER_FEATURES])
