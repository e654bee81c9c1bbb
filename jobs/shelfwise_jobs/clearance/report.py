"""The clearance report: price paths, the stock running down, and forecasts beside what sold."""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import functions as F

from shelfwise_jobs.clearance.planning import KEYS
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Block, Chart, Listing, Note, Report, Section, line_chart
from shelfwise_jobs.runtime.report.prices import pictured, price_headline
from shelfwise_jobs.runtime.run import Run

PICTURED = ("prices", "categories", "weeks", "fitted")
_FIT = [
    "estimator",
    "elasticity",
    "lasting_elasticity",
    "elasticity_error",
    "pooling_weight",
    "kappa",
    "warning",
]
_SIGN = [
    "week",
    "price",
    "lowest_regular_price",
    "highest_regular_price",
    "articles",
    "stock",
    "expected_units",
]
_SHARES = ("realised_income", "fraction_sold")


def report(run: Run[ClearanceSettings], tables: Frames) -> Report:
    prices = tables["prices"].withColumn("stake", F.col("expected_income") - F.col("current_income"))
    now = tables["categories"].join(
        prices.groupBy(*KEYS).agg(F.min("week").alias("week")), [*KEYS, "week"], how="left_semi"
    )
    fits = head(
        tables["fit_summary"].select("country", "product_group", *_FIT), 2000, "country", "product_group"
    )
    sections = [
        pictured("Groups", {name: tables[name] for name in PICTURED}, KEYS, prices, pictures),
        Section(
            "This week's signs",
            [Listing("Price categories", head(now.select(*KEYS, *_SIGN), 5000, *KEYS, "price"))],
        ),
        Section("Demand models", [Listing("Elasticity by group", fits)]),
    ]
    if len(what_if := head(tables["what_if"], 2000, *KEYS, "plan")):
        sections.insert(1, Section("What-if", [Listing("Managers' plans beside the optimum", what_if)]))
    return Report(price_headline(prices, "income", "holding today's prices"), sections)


def pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    prices = tables["prices"]
    if tables["weeks"].empty:
        return [Note(prices["reason"].iloc[0], "warning")]
    paths = prices.groupby(["regular_price", "week"], as_index=False)["price"].max()
    paths["regular"] = paths["regular_price"].map("was {:,.2f}".format)
    weekly = prices.groupby("week", as_index=False)[["stock", "expected_units", "current_units"]].sum()
    left = {
        f"{name}_stock_left": weekly["stock"][0] - weekly[f"{name}_units"].cumsum()
        for name in ("expected", "current")
    }
    fitted = tables["fitted"].groupby("week", as_index=False)[["units", "forecast"]].sum()
    measures = tables["weeks"].drop(columns=list(KEYS), errors="ignore")
    return [
        Chart("Price paths", line_chart(paths, "week", "price", by="regular", step=True)),
        Chart(
            "Stock at each week's end",
            line_chart(weekly.assign(**left), "week", list(left)),
            "Current: if today's prices stood.",
        ),
        Chart(
            "Forecast against actual",
            line_chart(fitted, "week", ["units", "forecast"]),
            "Each week, from the weeks before it.",
        ),
        Listing("Measures", measures, formats=dict.fromkeys(_SHARES, "percent")),
        Listing("Price categories", tables["categories"].sort_values(["week", "price"])[_SIGN]),
    ]
