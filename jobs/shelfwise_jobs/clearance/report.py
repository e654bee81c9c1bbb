"""The clearance report: price paths, the stock running down, and forecasts beside what sold."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.clearance.planning import promise
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.tables import KEYS
from shelfwise_jobs.runtime.engine.frames import exact_sum, head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Block, Chart, Figure, Listing, Note, Report, Section, line_chart
from shelfwise_jobs.runtime.report.blocks import Format
from shelfwise_jobs.runtime.report.charts import with_marks
from shelfwise_jobs.runtime.report.prices import in_currency, pictured, price_headline
from shelfwise_jobs.runtime.report.promises import promise_figures, promise_listing
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.targets.report import target_sections

PICTURED = ("prices", "categories", "weeks", "fitted")
PAST = "Forecast against actual"
_FIT = [
    "estimator",
    "elasticity",
    "lasting_elasticity",
    "elasticity_error",
    "evidence",
    "tests",
    "tested_elasticity",
    "plain_elasticity",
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
_OFF: dict[str, Format] = {"least_off": "percent", "most_off": "percent"}
_SHARES = ("realised_income", "fraction_sold")


def report(run: Run[ClearanceSettings], tables: Frames) -> Report:
    prices = tables["prices"].withColumn("stake", F.col("waiting_cost"))
    promised = promise(run.settings)
    totals = promised.totals_of(tables)
    waiting = prices.groupBy(*KEYS).agg(exact_sum("waiting_cost").alias("waiting_cost"))
    groups = tables["gains"].drop("baseline").join(waiting, list(KEYS), how="inner")
    groups = groups.select(*KEYS, "waiting_cost", "gain", "gain_low", "gain_high", "evidence", "currency")
    by_group = head(groups, 2000, F.desc("waiting_cost"), *KEYS).dropna(axis="columns", how="all")
    now = tables["categories"].join(
        prices.groupBy(*KEYS).agg(F.min("week").alias("week")), [*KEYS, "week"], how="left_semi"
    )
    fits = head(
        tables["fit_summary"].select("country", "product_group", *_FIT), 2000, "country", "product_group"
    )
    was = "prior" if run.settings.prior_price.on_signs else "regular"
    sign = [*(name.replace("regular", was) for name in _SIGN), *_OFF]
    sections = [
        Section(
            "Gain",
            [
                promise_listing(
                    totals.dropna(axis="columns", how="all") if len(totals) else totals, promised.baseline
                ),
                Listing("Gain by group", by_group, "Those that lose most by waiting a week come first."),
            ],
        ),
        *target_sections(tables),
        pictured("Groups", {name: tables[name] for name in PICTURED}, KEYS, prices, pictures),
        Section(
            "This week's signs",
            [Listing("Price categories", head(now.select(*KEYS, *sign), 5000, *KEYS, "price"), formats=_OFF)],
        ),
        Section(
            "Demand models", [Listing("Elasticity by group", fits.rename(columns={"kappa": "weekly_ageing"}))]
        ),
    ]
    if len(what_if := head(tables["what_if"], 2000, *KEYS, "plan")):
        sections.insert(2, Section("What-if", [Listing("Managers' plans beside the optimum", what_if)]))
    gains = [
        replace(figure, label=figure.label.replace("Gain", "Gain over the ordinary rule"))
        for figure in promise_figures(totals)
    ]
    headline = price_headline(prices, "income", "holding today's prices")
    return Report([*gains, *_at_stake(prices), *headline], sections)


def _at_stake(prices: DataFrame) -> list[Figure]:
    costs = prices.where("waiting_cost IS NOT NULL").groupBy("currency")
    rows = head(costs.agg(exact_sum("waiting_cost").alias("cost")), 200, "currency").to_dict("records")
    return [Figure("Cost of waiting a week", in_currency(row["cost"], row["currency"])) for row in rows]


def pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    prices = tables["prices"]
    if tables["weeks"].empty:
        return [Note(prices["reason"].iloc[0], "warning")]
    paths = prices.groupby(["regular_price", "week"], as_index=False)["price"].max()
    paths["regular"] = paths["regular_price"].map("was {:,.2f}".format)
    first, steps = prices["week"].min(), line_chart(paths, "week", "price", by="regular", step=True)
    today = prices.groupby("regular_price")["current_price"].max().to_frame("price").assign(week=first)
    weekly = prices.groupby("week", as_index=False)[["stock", "expected_units", "current_units"]].sum()
    left = {
        f"{name}_stock_left": weekly["stock"][0] - weekly[f"{name}_units"].cumsum()
        for name in ("expected", "current")
    }
    fitted = tables["fitted"].groupby("week", as_index=False)[["units", "forecast"]].sum()
    signs = tables["categories"].reindex(columns=[*_SIGN, "lowest_prior_price", *_OFF])
    measures = tables["weeks"].drop(columns=list(KEYS), errors="ignore")
    return [
        Chart("Price paths", with_marks(steps, today, paths[paths["week"] == first], "week", "price")),
        Chart(
            "Stock at each week's end",
            line_chart(weekly.assign(**left), "week", list(left)),
            "Current: if today's prices stood.",
        ),
        Chart(
            PAST,
            line_chart(fitted, "week", ["units", "forecast"]),
            "Each week, from the weeks before it.",
        ),
        Listing("Measures", measures, formats=dict.fromkeys(_SHARES, "percent")),
        Listing(
            "Price categories",
            signs.sort_values(["week", "price"]).dropna(axis="columns", how="all"),
            formats=_OFF,
        ),
    ]
