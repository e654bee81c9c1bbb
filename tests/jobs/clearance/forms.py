"""A simulated retailer's tables in the coarser forms that others keep."""

import pandas as pd

POSITION = ["country", "store_id", "article_id", "size"]


def without(daily, *columns):
    keys = [name for name in (*POSITION, "date") if name in daily and name not in columns]
    return daily.groupby(keys, as_index=False, observed=True).agg(
        {"units": "sum", "on_hand": "sum", "price": "max"}
    )


def weekly(daily):
    mondays = daily["date"] - pd.to_timedelta(daily["date"].dt.dayofweek, unit="D")
    rows = daily.sort_values("date").assign(date=mondays)
    keys = [name for name in (*POSITION, "date") if name in daily]
    return rows.groupby(keys, as_index=False, observed=True).agg(
        {"units": "sum", "on_hand": "first", "price": "max"}
    )


def as_lines(daily):
    """Only what sold, and only the stock that there was on Mondays."""
    counted = daily[(daily["date"].dt.dayofweek == 0) & (daily["on_hand"] > 0)]
    lines = daily[daily["units"] > 0].drop(columns="on_hand")
    return {"daily": None, "sales_lines": lines, "stock_snapshots": counted.drop(columns=["units", "price"])}


FORMS = {
    "daily": lambda daily: {"daily": daily},
    "lines_and_snapshots": as_lines,
    "weekly": lambda daily: {"daily": weekly(daily)},
    "no_sizes": lambda daily: {"daily": without(daily, "size"), "key_sizes": None},
    "no_stores": lambda daily: {"daily": without(daily, "store_id")},
    "weekly_articles": lambda daily: {"daily": weekly(without(daily, "store_id", "size")), "key_sizes": None},
}
