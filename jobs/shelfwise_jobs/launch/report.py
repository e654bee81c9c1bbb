"""The launch report: revenue against price for each style, and how far each department's model is trusted."""

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import functions as F

from shelfwise_jobs.launch.pricing import KEYS
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.launch.tables import PROMISE
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Block, Chart, Listing, Report, Section, bar_chart, line_chart
from shelfwise_jobs.runtime.report.charts import with_marks
from shelfwise_jobs.runtime.report.prices import largest_changes, pictured, price_headline
from shelfwise_jobs.runtime.report.promises import promise_figures, promise_listing
from shelfwise_jobs.runtime.run import Run

_LINE = [
    "style_id",
    "current_price",
    "price",
    "stock",
    "expected_units",
    "current_revenue",
    "expected_revenue",
]
_FIT = [
    "department",
    "model",
    "offers",
    "elasticity",
    "elasticity_error",
    "evidence",
    "tests",
    "tested_elasticity",
    "plain_elasticity",
    "price_variation",
    "lost_sales_share",
]
_STYLES = 8


def report(run: Run[LaunchSettings], tables: Frames) -> Report:
    prices = tables["prices"].withColumn("stake", F.col("expected_revenue") - F.col("current_revenue"))
    gains = PROMISE.totals_of(tables)
    fits = head(tables["fit_summary"].select(*_FIT, "warning"), 1000, "department")
    # Stored as positive numbers, and shown with the sign that every page uses.
    fits = fits.assign(**{name: -fits[name] for name in _FIT if name.endswith("elasticity")})
    by_department = promise_listing(gains, PROMISE.baseline)
    return Report(
        [*price_headline(prices, "revenue"), *promise_figures(gains)],
        [
            pictured(
                "Events and subclasses",
                {name: tables[name] for name in ("prices", "curves")},
                KEYS,
                prices,
                pictures,
            ),
            largest_changes(prices, "revenue", [*KEYS, *_LINE, "reason"]),
            Section(
                "Departments",
                [by_department, Listing("Demand models", fits, formats={"price_variation": "percent"})],
            ),
        ],
    )


def pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    prices, curves = tables["prices"], tables["curves"]
    largest = prices.loc[
        (prices["expected_revenue"] - prices["current_revenue"]).abs().nlargest(_STYLES).index
    ]
    names = largest.reindex(columns=["product_name"])["product_name"].fillna("") + " " + largest["style_id"]
    largest = largest.assign(style=names.str.strip(), recommended_price=largest["price"])
    shown = curves.merge(largest[["style_id", "style", "current_price", "recommended_price"]], on="style_id")
    today, best = (
        shown[(shown["price"] - shown[name]).abs() < 0.005] for name in ("current_price", "recommended_price")
    )
    revenue = line_chart(shown.sort_values(["style", "price"]), "price", "expected_revenue", by="style")
    note = "Each style at its allowed prices, with the others at their recommended ones."
    return [
        Chart("Revenue against price", with_marks(revenue, today, best, "price", "expected_revenue"), note),
        Chart(
            "Today's price and the recommended one",
            bar_chart(largest, "style", ["current_price", "recommended_price"], horizontal=True),
        ),
    ]
