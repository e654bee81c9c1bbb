"""The stock to clear: in stores, in warehouses and on its way."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.clearance import rates
from shelfwise_jobs.clearance.days import told_apart
from shelfwise_jobs.clearance.prepare import History, history, with_warehouses
from shelfwise_jobs.clearance.rates import ARTICLE, GROUP, POSITION, week_of
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.engine.frames import exact_sum, totals
from shelfwise_jobs.runtime.run import Run


@dataclass(frozen=True)
class Stock:
    """By article. The positions of one that more may come to include its empty ones, and have their `size`."""

    positions: DataFrame  # weight, on_hand, copies, size
    reserves: DataFrame  # size, units, and the week from which they can sell

    @property
    def units(self) -> DataFrame:
        """Each article's `stock`, if it has any."""
        shown = self.positions.select(*ARTICLE, (F.col("on_hand") * F.col("copies")).alias("units"))
        both = shown.unionByName(self.reserves.select(*ARTICLE, "units"))
        return both.groupBy(*ARTICLE).agg(exact_sum("units").alias("stock")).where("stock > 0")


def stock_now(run: Run[ClearanceSettings]) -> Stock:
    """The `stock` table, if given, is the whole truth about stores and warehouses."""
    past = run.once(history)
    weights, central = _from_table(run, past) if run.has("stock") else (past.weights, past.central)
    articles = past.articles.where(F.col("ends_on") >= run.as_of)
    central = central.where("on_hand > 0").join(articles.select(*ARTICLE), ARTICLE, how="left_semi")
    reserves = central.select(
        *ARTICLE, "size", F.col("on_hand").alias("units"), F.lit(0).cast("bigint").alias("week")
    )
    if run.has("receipts"):
        reserves = reserves.unionByName(_receipts(run, articles))
    reserves = run.keep(reserves.groupBy(*ARTICLE, "size", "week").agg(exact_sum("units").alias("units")))
    if units := totals(reserves, units=F.sum("units"))["units"]:
        run.note(
            f"{units:,.0f} units are in no store yet. They count as stock to clear, sent where cover is lowest."
        )
    returning = F.coalesce("return_rate", F.lit(run.settings.returns.rate)) > 0
    topped = reserves.select(*ARTICLE).union(articles.where(returning).select(*ARTICLE)).distinct()
    weights = weights.join(topped.withColumn("topped", F.lit(True)), ARTICLE, how="left").where(
        "on_hand > 0 OR topped"
    )
    positions = weights.withColumn("size", F.when(F.col("topped"), F.col("size"))).fillna(0, "on_hand")
    return Stock(
        run.keep(positions.groupBy(*ARTICLE, "weight", "on_hand", "size").agg(F.count("*").alias("copies"))),
        reserves,
    )


def _from_table(run: Run[ClearanceSettings], past: History) -> tuple[DataFrame, DataFrame]:
    """The stores' positions and the warehouses'. Stock that is coarser than the history is shared out like theirs."""
    stock = run["stock"].join(past.articles.select(*ARTICLE, *GROUP), ARTICLE, how="inner")
    finer = told_apart(run)
    if not all(run.has("stock", name) for name in finer):
        return past.weights.withColumn("on_hand", F.lit(0.0)), stock
    if coarser := [name for name in ("store_id", "size") if name not in finer and run.has("stock", name)]:
        stock = stock.withColumns(dict.fromkeys(coarser, F.lit("all")))
        stock = stock.groupBy(*POSITION, *GROUP).agg(exact_sum("on_hand").alias("on_hand"))
    sold = past.weights.select(*POSITION, *GROUP, "regular_units", "all_units")
    both = sold.join(stock, [*POSITION, *GROUP], how="full").fillna(0, ["regular_units", "all_units"])
    stores, central = with_warehouses(run, both)
    return rates.sales_weights(stores), central


def _receipts(run: Run[ClearanceSettings], articles: DataFrame) -> DataFrame:
    """A delivery counts from the week whose start is nearest."""
    rows = (
        run["receipts"]
        .where("units > 0")
        .join(articles.select(*ARTICLE, "starts_on", "ends_on"), ARTICLE, how="inner")
    )
    day = F.coalesce("arrives_on", F.lit(run.as_of))
    early, late = day < run.as_of, day > F.col("ends_on")
    found = totals(rows, early=F.count(F.when(early, 1)), late=F.count(F.when(late, 1)))
    if found["early"]:
        run.note(
            f"receipts: {found['early']:,} rows arrived before {run.as_of}, so they are taken to be in stock already."
        )
    if found["late"]:
        run.note(f"receipts: {found['late']:,} rows arrive after their clearance ends, and are left out.")
    week = F.when(day > run.as_of, week_of(F.least(F.date_add(day, 3), "ends_on"))).otherwise(0)
    return rows.where(~early & ~late).select(*ARTICLE, "size", "units", week.cast("bigint").alias("week"))
