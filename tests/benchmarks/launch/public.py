"""The new-product forecast on dmc2018, and lost-sales recovery on FreshRetailNet."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd

from shelfwise.accuracy import bias, wmape
from shelfwise.launch.demand.backtest import backtest_department
from shelfwise.launch.demand.curves import fit_curves
from shelfwise.launch.demand.fit import DemandSettings, History, fit_department
from shelfwise.launch.demand.lost_sales import rate_prior, ratio_demand, shrunken_rate

WINDOW = pd.Timedelta(days=14)
UNIT = 0.1  # FreshRetailNet's sales are normalised, and mostly move in steps of this size


def dmc_history(folder: Path) -> History:
    """A release date is an event, and a product's first two weeks are its demand. Stock is taken as ample."""
    items, prices, sales = (
        pd.read_csv(folder / f"{name}.csv.gz", sep="|") for name in ("items", "prices", "train")
    )
    items["starts_at"], sales["date"] = pd.to_datetime(items["releaseDate"]), pd.to_datetime(sales["date"])
    first = items.groupby("pid")["starts_at"].transform("min")
    items = items[
        (first > sales["date"].min())
        & (first + WINDOW <= sales["date"].max())
        & (items["starts_at"] == first)
    ]
    daily = prices.drop(columns="size").groupby("pid").mean()
    styles = items.drop_duplicates("pid")
    offers = pd.DataFrame(
        {
            "event_id": styles["releaseDate"],
            "style_id": styles["pid"],
            "starts_at": styles["starts_at"],
            "ends_at": styles["starts_at"] + WINDOW,
            "subclass": styles["category"].astype(str),
            "class": styles["mainCategory"].astype(str),
            "brand": styles["brand"],
            "color": styles["color"],
            "msrp": styles["rrp"],
            "price": [
                daily.loc[pid, day:].iloc[:14].mean()
                for pid, day in zip(styles["pid"], styles["releaseDate"], strict=True)
            ],
        }
    )
    sales = sales.merge(items[["pid", "size", "starts_at"]])
    sold = (
        sales[sales["date"] < sales["starts_at"] + WINDOW]
        .groupby(["pid", "size"])["units"]
        .sum()
        .rename("sold")
    )
    items = items.join(sold, on=["pid", "size"]).fillna({"sold": 0}).assign(stock=1000, sold_out_hour=np.nan)
    items = items.rename(columns={"releaseDate": "event_id", "pid": "style_id"})
    return History(offers, items, pd.DataFrame({"event_id": [], "hour": [], "units": []}))


def new_products(folder: Path) -> dict:
    history = dmc_history(folder)
    scores = backtest_department(history, DemandSettings())
    scores = scores[
        (scores["segment"] == "forecast") & scores["metric"].isin(["sales_r2", "sales_medae", "sales_medape"])
    ]
    summary = fit_department(history, DemandSettings()).summary
    return {
        "styles": summary["offers"],
        "held_out": int(scores["weight"].max()),
        "warning": summary["warning"],
        **scores.pivot(index="metric", columns="method", values="value").round(2).to_dict(),
    }


def lost_sales(folder: Path) -> dict:
    """Days with stock from 06:00 to 22:00 are given too little, and the sales that this hides are estimated."""
    rows = pd.concat(pd.read_parquet(path) for path in sorted(folder.glob("*.parquet")))
    rows = rows[rows["hour"].between(6, 21)].set_index(["store_id", "product_id", "dt", "hour"])
    wide = rows[["hourly_sale", "hourly_stockout"]].unstack("hour").dropna()
    wide = wide[wide["hourly_stockout"].sum(axis=1) == 0]
    units, days = wide["hourly_sale"].to_numpy() / UNIT, wide.index.to_frame(index=False)
    starts = pd.to_datetime(days["dt"]) + pd.Timedelta(hours=6)
    offers = pd.DataFrame(
        {"event_id": days["dt"], "starts_at": starts, "ends_at": starts + pd.Timedelta(hours=16)}
    )
    early = (starts < starts.quantile(0.67)).to_numpy()
    hourly = pd.DataFrame(units[early]).groupby(days["dt"][early].to_numpy()).sum().stack()
    hourly = hourly.rename_axis(["event_id", "hour"]).rename("units").reset_index()
    curves = fit_curves(History(offers[early], pd.DataFrame(), hourly))

    # Stock is drawn around each product's earlier average, without sight of the day's demand.
    series = days["store_id"].astype(str) + "/" + days["product_id"].astype(str)
    usual = series.map(pd.Series(units.sum(axis=1))[early].groupby(series[early]).mean()).to_numpy()
    test = ~early & np.isfinite(usual)
    stock = np.ceil(usual[test] * np.random.default_rng(0).uniform(0.2, 1.2, test.sum())).clip(1)
    running = units[test].cumsum(axis=1)
    actual, out = running[:, -1], running[:, -1] >= stock
    sold, hour = np.minimum(actual, stock), (running >= stock[:, None]).argmax(axis=1)
    case = np.arange(len(hour))
    within = 1 - (running[case, hour] - stock + 1) / (units[test][case, hour] + 1)
    arrived, by_the_hour = (
        curves.arrived(offers, days["dt"][test], np.where(out, time, np.nan))
        for time in (hour + within, hour + 1.0)
    )
    rate = shrunken_rate(sold, arrived, *rate_prior(sold, arrived, series[test]))
    estimates = {
        "ignored": sold,
        "ratio": ratio_demand(sold, by_the_hour),
        "shrunken": sold + (1 - arrived) * rate,
    }
    return {
        "censored_days": int(out.sum()),
        **{
            name: {
                "wmape": round(wmape(actual[out], value[out]), 3),
                "bias": round(bias(actual[out], value[out]), 3),
            }
            for name, value in estimates.items()
        },
    }


def measure() -> dict:
    folder = Path(os.environ.get("SHELFWISE_DATA", Path(__file__).parents[4] / "shared" / "data"))
    if not folder.is_dir():
        return {"skipped": f"no public data at {folder}; set SHELFWISE_DATA"}
    return {
        "dmc2018": new_products(folder / "dmc2018"),
        "freshretailnet": lost_sales(folder / "freshretailnet"),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
