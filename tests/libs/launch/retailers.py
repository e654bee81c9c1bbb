"""A simulated retailer's tables as the demand model takes them."""

import pandas as pd

from shelfwise.launch.demand.history import KEYS, History

ITEM = [*KEYS, "size"]


def department(retailer, name):
    """(history, coming offers)."""
    tables = retailer.tables
    offers = tables["offers"].merge(tables["styles"], on="style_id").merge(tables["events"], on="event_id")
    offers = offers[offers["department"] == name]
    past = offers[offers["ends_at"] < pd.Timestamp(retailer.as_of)]
    sales = tables["sales"].merge(past[[*KEYS, "starts_at"]], on=KEYS)
    sales["hour"] = (sales["sold_at"] - sales["starts_at"]).dt.total_seconds() / 3600
    totals = sales.groupby(ITEM).agg(sold=("units", "sum"), last=("hour", "max"))
    items = tables["stock"].merge(past[KEYS]).rename(columns={"units": "stock"}).join(totals, on=ITEM)
    items["sold"] = items["sold"].fillna(0)
    items["sold_out_hour"] = items.pop("last").where(items["sold"] >= items["stock"])
    lasted = sales.merge(items.loc[items["sold_out_hour"].isna(), ITEM]).astype({"hour": int})
    hourly = lasted.groupby(["event_id", "hour"], as_index=False)["units"].sum()
    return History(past, items, hourly), offers[offers["starts_at"] >= pd.Timestamp(retailer.as_of)]
