"""The seasonal report: sales against plan, and belief over time."""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Block, Chart, Listing, Note, Report, Section, line_chart
from shelfwise_jobs.runtime.report.prices import largest_changes, pictured, price_headline
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.seasonal.pricing import KEYS
from shelfwise_jobs.seasonal.settings import SeasonalSettings

PICTURED = ("prices", "paths", "beliefs")
_LINE = [
    "location_id",
    "current_price",
    "price",
    "on_hand",
    "expected_units",
    "sell_out_probability",
    "reason",
]
_FIT = [
    "category",
    "source",
    "past_items",
    "elasticity",
    "elasticity_spread",
    "drift",
    "dispersion",
    "warning",
]
_BELIEF = ["belief", "belief_low", "belief_high"]


def report(run: Run[SeasonalSettings], tables: Frames) -> Report:
    prices = tables["prices"].withColumn("stake", F.col("expected_income") - F.col("current_income"))
    return Report(
        price_headline(prices, "income", "holding today's prices"),
        [
            pictured("Items", {name: tables[name] for name in PICTURED}, KEYS, prices, pictures),
            largest_changes(prices, "income", [*KEYS, *_LINE]),
            Section(
                "Priors",
                [Listing("By category", head(tables["fit_summary"].select(*_FIT), 2000, "category"))],
            ),
        ],
    )


def pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    """Over all of an item's locations."""
    if tables["paths"].empty:
        return [Note(reason, "warning") for reason in tables["prices"]["reason"].unique()]
    past, future = (tables[name].groupby("period_starts_on") for name in ("beliefs", "paths"))
    units = past[["units", "forecast"]].sum(min_count=1).join(future[["expected_units"]].sum(), how="outer")
    prices = past[["price"]].mean().join(future[["expected_price"]].mean(), how="outer")
    belief = line_chart(
        past[_BELIEF].mean().reset_index(), "period_starts_on", "belief", band=("belief_low", "belief_high")
    )
    return [
        Chart("Sales against plan", line_chart(units.reset_index(), "period_starts_on", list(units))),
        Chart(
            "Belief over time",
            belief,
            "Demand a period at list price in the average location, with its 90% interval.",
        ),
        Chart(
            "Price",
            line_chart(prices.reset_index(), "period_starts_on", list(prices), step=True),
            "The mean over locations.",
        ),
    ]
