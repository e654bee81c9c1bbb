"""The seasonal report: sales against plan, and belief over time."""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import head, totals
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import (
    Block,
    Chart,
    Figure,
    Listing,
    Note,
    Report,
    Section,
    line_chart,
    money,
)
from shelfwise_jobs.runtime.report.charts import with_levels
from shelfwise_jobs.runtime.report.prices import change, largest_changes, pictured, price_headline
from shelfwise_jobs.runtime.report.promises import promise_figures, promise_listing
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.targets.report import target_sections
from shelfwise_jobs.seasonal.results import promise_of
from shelfwise_jobs.seasonal.settings import SeasonalSettings
from shelfwise_jobs.seasonal.tables import KEYS

PICTURED = ("prices", "paths", "beliefs")
_LINE = [
    "location_id",
    "current_price",
    "price",
    "on_hand",
    "expected_units",
    "sell_out_probability",
    "waiting_cost",
    "reason",
]
_FIT = [
    "category",
    "source",
    "past_items",
    "elasticity",
    "evidence",
    "tests",
    "tested_elasticity",
    "plain_elasticity",
    "elasticity_spread",
    "drift",
    "dispersion",
    "warning",
]
_BELIEF = ["belief", "belief_low", "belief_high"]


def report(run: Run[SeasonalSettings], tables: Frames) -> Report:
    prices = run.scope.apply(tables["prices"]).withColumn("stake", F.col("waiting_cost"))
    promise = promise_of(run.settings)
    gains = promise.totals_of(tables)
    fits = head(tables["fit_summary"].select(*_FIT), 2000, "category")
    # Stored as positive numbers, and shown with the sign that every page uses.
    fits = fits.assign(**{name: -fits[name].astype(float) for name in _FIT if name.endswith("elasticity")})
    return Report(
        _headline(prices, gains),
        [
            Section("Gain", [promise_listing(gains, promise.baseline)]),
            *target_sections(tables),
            pictured("Items", {name: tables[name] for name in PICTURED}, KEYS, prices, pictures),
            largest_changes(prices, "income", [*KEYS, *_LINE], "waiting_cost"),
            Section("Priors", [Listing("By category", fits)]),
        ],
    )


def _headline(prices: DataFrame, gains: pd.DataFrame) -> list[Figure]:
    """The gain over never marking down comes last, since no retailer would do that."""
    *amounts, holding, _, counts = price_headline(prices, "income", "holding today's prices")
    if gains.empty:
        return [*amounts, counts]
    gain, baseline = gains[["gain", "baseline_income"]].iloc[-1]
    waiting = totals(prices, cost=F.coalesce(F.sum("waiting_cost"), F.lit(0.0)))["cost"]
    return [
        change("Against an ordinary markdown rule", baseline + gain, baseline),
        *promise_figures(gains),
        Figure("At stake", money(waiting), "the cost of waiting one period"),
        *amounts,
        counts,
        holding,
    ]


def pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    """Over all of an item's locations."""
    if tables["paths"].empty:
        return [Note(reason, "warning") for reason in tables["prices"]["reason"].unique()]
    past, future = (tables[name].groupby("period_starts_on") for name in ("beliefs", "paths"))
    units = past[["units", "forecast"]].sum(min_count=1).join(future[["expected_units"]].sum(), how="outer")
    prices = past[["price"]].mean().join(future[["expected_price"]].mean(), how="outer")
    demand = past[_BELIEF].mean().set_axis(["demand", "low", "high"], axis="columns").reset_index()
    lines = tables["prices"]
    charged = line_chart(prices.reset_index(), "period_starts_on", list(prices), step=True)
    return [
        Chart("Sales against plan", line_chart(units.reset_index(), "period_starts_on", list(units))),
        Chart(
            "Price",
            with_levels(charged, lines["current_price"].mean(), lines["price"].mean()),
            "The mean over locations.",
        ),
        Chart(
            "Estimated demand over time",
            line_chart(demand, "period_starts_on", "demand", band=("low", "high")),
            "Units a period at list price in the average location, with their 90% interval.",
        ),
    ]
