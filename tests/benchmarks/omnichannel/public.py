"""Dominick's orange juice as a stores-only retailer, and a UK retailer whose data shows no price response."""

import json
import os
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from shelfwise.errors import TooLittleEvidence
from shelfwise.omnichannel.demand.backtest import backtest_product
from shelfwise.omnichannel.demand.fit import DemandSettings, fit_product
from tests.libs.omnichannel.weekly import NO_HOLIDAYS, weeks_by_product

DATA = Path(os.environ.get("SHELFWISE_DATA", Path(__file__).parents[4] / "shared" / "data"))
CARTON = 64  # ounces
Inputs = tuple[dict[str, pd.DataFrame], date]


def _with_as_of(sales: pd.DataFrame, costs: pd.Series) -> Inputs:
    tables = {"sales": sales, "costs": costs.round(2).rename("unit_cost").reset_index()}
    return tables, (sales["date"].max() + pd.Timedelta(days=7)).date()


def orange_juice(data: Path = DATA) -> Inputs:
    """A brand is a product and a store is a zone. The cheapest and the mean of the other brands are its rivals."""
    rows = pd.read_csv(data / "dominicks" / "oj_yx.csv.gz")
    prices = CARTON * rows[[f"price{brand}" for brand in range(1, 12)]].to_numpy()
    own = np.arange(1, 12) == rows[["brand"]].to_numpy()
    others = prices[~own].reshape(len(rows), -1)
    sales = pd.DataFrame(
        {
            "product_id": rows["brand"].astype(str),
            "zone_id": rows["store"].astype(str),
            "channel": "store",
            "date": pd.Timestamp("1989-09-07") + pd.to_timedelta(7 * rows["week"], unit="D"),
            "units": (np.exp(rows["logmove"]) / CARTON).round(),
            "price": prices[own].round(2),
            "promo_deal": rows["deal"].astype(float),
            "promo_feature": rows["feat"],
            "competitor_lowest": others.min(1),
            "competitor_mean": others.mean(1),
        }
    )
    cost = (sales["price"] * (1 - rows["profit"] / 100))[rows["week"] > rows["week"].max() - 13]
    return _with_as_of(sales, cost.groupby(sales["product_id"]).median())


def uk_omnichannel(data: Path = DATA) -> Inputs:
    """A territory is a zone. The data has no costs, so half of the median price is assumed."""
    rows = pd.read_csv(data / "uk_omnichannel" / "SampleSales.csv.gz")
    week = 52 * (rows["year"] - 2018) + rows["WeekIdentifier"] - 1
    sales = pd.DataFrame(
        {
            "product_id": rows["ItemID"],
            "zone_id": rows["Territory"],
            "channel": rows["SalesChannel"].map({"Stores": "store", "E-commerce": "online"}),
            "date": pd.Timestamp("2018-01-01") + pd.to_timedelta(7 * week, unit="D"),
            "units": rows["SalesQuantity"].clip(lower=0),
            "price": rows["NewBasePrice"].round(2),
        }
    )
    return _with_as_of(sales, sales.groupby("product_id")["price"].median() / 2)


def accuracy(inputs: Inputs, weeks_earlier: int = 0) -> dict:
    products = weeks_by_product(inputs[0]["sales"], inputs[1] - timedelta(weeks=weeks_earlier)).values()
    scores = pd.concat(backtest_product(weeks, NO_HOLIDAYS, DemandSettings()) for weeks in products)
    by_method = scores[scores["metric"] == "wmape"].groupby("method")
    return {method: round(np.average(rows["value"], weights=rows["weight"]), 4) for method, rows in by_method}


def evidence(inputs: Inputs) -> dict:
    """Products by whether any of their prices may move."""
    counts = {"too_little_data": 0, "no_response": 0, "response": 0}
    for weeks in weeks_by_product(inputs[0]["sales"], inputs[1]).values():
        try:
            held = fit_product(weeks, NO_HOLIDAYS, DemandSettings()).coefficients["hold"].notna().all()
            counts["no_response" if held else "response"] += 1
        except TooLittleEvidence:
            counts["too_little_data"] += 1
    return counts


def end_to_end(inputs: Inputs) -> dict:
    from deltalake import DeltaTable

    import shelfwise_jobs

    with tempfile.TemporaryDirectory() as folder:
        shelfwise_jobs.run("omnichannel", inputs[0], warehouse=folder, as_of=inputs[1], engine="embedded")
        prices = DeltaTable(f"{folder}/omnichannel/prices").to_pandas()
    return {
        "products": prices["product_id"].nunique(),
        "prices": len(prices),
        "changed": int((prices["price"] != prices["current_price"]).sum()),
    }


def measure() -> dict:
    juice, uk = orange_juice(), uk_omnichannel()
    return {
        "orange_juice": {
            "wmape": accuracy(juice),
            "wmape_weeks_earlier": {n: accuracy(juice, n) for n in (8, 16, 24, 32)},
            **end_to_end(juice),
        },
        "uk_omnichannel": {"evidence": evidence(uk), **end_to_end(uk)},
    }


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"No public data at {DATA}; set SHELFWISE_DATA.")
    print(json.dumps(measure()))
