"""Selecting the largest stores, brands and changes of a plan, so that its report has a bounded size."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.assortment.report import build
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.tables import PROMISE
from shelfwise_jobs.runtime.engine.frames import head, totals
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Report
from shelfwise_jobs.runtime.run import Run

_STORES, _BRANDS, _ROWS = 150, 40, 30_000
_AMOUNTS = ("current_spend", "spend", "expected_revenue", "current_revenue")


def report(run: Run[AssortmentSettings], tables: Frames) -> Report:
    allocation = tables["allocation"].fillna("(none)", "brand")
    summary = totals(
        allocation,
        stores=F.count_distinct("store_id"),
        introduced=F.count(F.when(F.col("action") == "introduce", 1)),
        dropped=F.count(F.when(F.col("action") == "drop", 1)),
        **{name: F.sum(name) for name in ("units", *_AMOUNTS)},
    )
    for row in (
        PROMISE.totals_of(tables)
        .tail(1)
        .drop(columns=["category", "baseline", "evidence"])
        .to_dict("records")
    ):
        summary |= row
    shown = _largest(_largest(allocation, "store_id", _STORES), "brand", _BRANDS)
    grid = shown.groupBy("store_id", "category", "brand").agg(*(F.sum(name).alias(name) for name in _AMOUNTS))
    change = F.abs(F.col("spend") - F.col("current_spend"))
    return build(
        summary,
        head(grid, _ROWS, F.desc("spend"), "store_id", "category", "brand"),
        head(shown, _ROWS, change.desc(), "store_id", "product_id"),
        head(tables["fit_summary"], _ROWS, "category"),
        head(tables["substitution"], _ROWS // 3, F.isnotnull("substitute_id"), F.desc("units")),
        run.currencies.get(None),
    )


def _largest(allocation: DataFrame, column: str, most: int) -> DataFrame:
    ranked = allocation.groupBy(column).agg(F.sum(F.greatest("spend", "current_spend")).alias("size"))
    return allocation.where(F.col(column).isin(list(head(ranked, most, F.desc("size"), column)[column])))
