"""What styles sold in events that have ended: the measures of the paper's field test (section 4.2)."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.launch.prepare import OFFER, midnight
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.runtime.catalogue import without_tax
from shelfwise_jobs.runtime.experiments.periods import as_outcomes, latest, same_price, share
from shelfwise_jobs.runtime.experiments.segments import price_band
from shelfwise_jobs.runtime.experiments.spec import Observed
from shelfwise_jobs.runtime.run import Run

_GROUP = ["department", "event_id", "subclass"]


def observe(run: Run[LaunchSettings], decisions: DataFrame) -> Observed:
    styles = _styles(run, decisions)
    if ignored := styles.where("arm = 'treatment' AND NOT as_published").count():
        run.note(
            f"offers: {ignored:,} treated styles are in groups that were not charged as published. "
            "If they were, put the prices charged in offers."
        )
    # A style's forecast rests on its neighbours' prices too.
    forecasts = styles.where("as_published AND expected_units IS NOT NULL").select(
        *_GROUP, F.col("expected_units").alias("forecast"), F.col("units").cast("double").alias("actual")
    )
    return Observed(_outcomes(styles.where("arm IS NOT NULL AND changed")), forecasts)


def settle(run: Run[LaunchSettings], decisions: DataFrame) -> DataFrame:
    """Each style of an ended event counts for the last run that priced it. Every event is a fresh comparison."""
    styles = _styles(run, decisions)
    return styles.select(
        *("as_of", "currency", "arm", "cluster_id"),
        F.col("department").alias("segment"),
        price_band(styles, "current_price").alias("price_band"),
        F.col("current_revenue").alias("baseline"),
        (F.col("expected_revenue") - F.col("current_revenue")).alias("promised"),
        without_tax(F.col("units") * F.col("charged")).alias("actual"),
        F.when(~same_price("price", "current_price"), same_price("charged", "price")).alias("followed"),
        F.col("changed").alias("tested"),
    )


def _styles(run: Run[LaunchSettings], decisions: DataFrame) -> DataFrame:
    """Adds whether a style's group was to be `changed`, and whether it was charged `as_published`."""
    whole_group = Window.partitionBy(*_GROUP)
    flags = {
        "changed": F.max(~same_price("recommended_price", "current_price")).over(whole_group),
        "as_published": F.min(same_price("charged", "price")).over(whole_group),
    }
    return run.keep(_results(run, latest(decisions, *_GROUP))).withColumns(flags)


def _results(run: Run[LaunchSettings], decisions: DataFrame) -> DataFrame:
    """Adds the price `charged`, any `unit_cost`, and the `units` sold, for events that have ended."""
    ended = run["events"].where(F.col("ends_at") <= midnight(run))
    sold = (
        run["sales"]
        .join(ended, "event_id", how="inner")
        .where("sold_at BETWEEN starts_at AND ends_at")
        .groupBy(*OFFER)
        .agg(F.sum("units").alias("units"))
    )
    offers = run["offers"].select(*OFFER, F.col("price").alias("charged"), "unit_cost")
    return (
        decisions.join(ended, "event_id", how="left_semi")
        .join(offers, OFFER, how="inner")
        .join(sold, OFFER, how="left")
        .withColumn("units", F.greatest("units", F.lit(0)))
    )


def _outcomes(styles: DataFrame) -> DataFrame:
    """Available revenue is the stock at today's price (p_L C). Sales above the stock mean it was topped up."""
    stock, revenue = F.greatest("stock", "units"), F.col("units") * F.col("charged")
    available = stock * F.col("current_price")
    measured = styles.where(stock > 0).select(
        F.concat_ws("/", *OFFER).alias("unit_id"),
        F.col("department").alias("segment"),
        price_band(styles, "current_price").alias("price_band"),
        *("arm", "cluster_id", "units", "current_units"),
        share("current_units", "stock").alias("forecast_share"),
        without_tax(F.col("current_price")).alias("net_price"),
        "unit_cost",
        share("units", stock).alias("sell_through"),
        share(revenue, available).alias("revenue_share"),
        without_tax(revenue).alias("revenue"),
        (without_tax(revenue) - F.col("units") * F.col("unit_cost")).alias("profit"),
        same_price("charged", "recommended_price").cast("int").alias("adherence"),
        without_tax(available).alias("available_revenue"),
        share("recommended_price", "current_price").alias("ceiling"),
    )
    units = F.col("current_units")
    forecasts = {  # at today's prices, so the same in either arm
        **dict.fromkeys(["sell_through", "revenue_share"], F.col("forecast_share")),
        "revenue": units * F.col("net_price"),
        "units": units,
        "profit": units * (F.col("net_price") - F.col("unit_cost")),
    }
    rows = as_outcomes(measured, [*forecasts, "adherence"], forecasts)
    is_share = F.col("metric") == "revenue_share"
    return rows.withColumns(
        {name: F.when(is_share, F.col(name)) for name in ("available_revenue", "ceiling")}
    )
