"""What each store sold in the categories that were planned for it (the paper's section 5.2)."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.catalogue import without_tax
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.experiments.periods import (
    as_outcomes,
    dates_covered,
    equal_windows,
    every_run,
    find_experiment,
    in_force,
    latest,
    since_decided,
    with_replacement,
    within_window,
)
from shelfwise_jobs.runtime.experiments.spec import Observed
from shelfwise_jobs.runtime.run import Run

_RANGE = ["store_id", "category"]
_LINE = ["store_id", "product_id"]


def observe(run: Run[AssortmentSettings], decisions: DataFrame) -> Observed:
    """Till lines need carry no price, so units in every window are valued at the prices in `products`."""
    covered, season = dates_covered(run, run["transactions"]), run.settings.rules.season_weeks
    experiment = find_experiment(run, decisions, "store_id")
    windows = equal_windows(run, experiment, covered, season)
    sold = (
        run["transactions"]
        .drop("price")
        .join(
            run["products"].select("product_id", "category", "price", "tax_rate"), "product_id", how="inner"
        )
        .join(experiment.decisions.select(*_RANGE).distinct(), _RANGE, how="left_semi")
        .join(windows, within_window(), how="inner")
        .groupBy("store_id", "period")
        .agg(
            exact_sum(F.col("units") * without_tax(F.col("price"))).alias("revenue"),
            exact_sum("units").alias("units"),
        )
    )
    stores = (
        experiment.decisions.select("store_id", "arm", "cluster_id")
        .distinct()
        .crossJoin(windows)
        .join(sold, ["store_id", "period"], how="left")
        .fillna(0, ["revenue", "units"])
        .withColumnRenamed("store_id", "unit_id")
    )
    plans = since_decided(latest(decisions, *_RANGE), covered[1], season)
    return Observed(as_outcomes(stores, ["revenue", "units"]), _forecasts(run, plans))


def settle(run: Run[AssortmentSettings], decisions: DataFrame) -> DataFrame:
    """Each product, over the part of its season that has passed. One introduced should sell, and one dropped not."""
    covered, season = dates_covered(run, run["transactions"]), run.settings.rules.season_weeks
    experiment = find_experiment(run, decisions, "store_id")
    plans = run.keep(every_run(with_replacement(decisions, *_LINE), experiment, covered, season))
    sold = (
        run["transactions"]
        .select(*_LINE, "date", "units")
        .join(plans.select(*_LINE, "as_of", "opens", "closes", "replaced_on"), _LINE, how="inner")
        .where(within_window())
        .groupBy(*_LINE, "as_of")
        .agg(exact_sum("units").alias("sold"), F.max(in_force() & (F.col("units") > 0)).alias("selling"))
    )
    prices = run["products"].select("product_id", without_tax(F.col("price")).alias("net_price"))
    followed = F.coalesce("selling", F.lit(False)) == (F.col("action") == "introduce")
    return (
        plans.join(sold, [*_LINE, "as_of"], how="left")
        .join(prices, "product_id", how="inner")
        .select(
            *("as_of", "currency", "arm", "cluster_id", "tested"),
            F.col("category").alias("segment"),
            (F.col("current_revenue") * F.col("passed")).alias("baseline"),
            ((F.col("expected_revenue") - F.col("current_revenue")) * F.col("passed")).alias("promised"),
            (F.coalesce("sold", F.lit(0.0)) * F.col("net_price")).alias("actual"),
            F.when(F.col("action").isin("introduce", "drop"), followed).alias("followed"),
        )
    )


def _forecasts(run: Run[AssortmentSettings], plans: DataFrame) -> DataFrame:
    """Demand so far, within the allocation. Control stores keep a range that the plan does not govern."""
    plans = plans.where("units > 0 AND action <> 'hold' AND (arm IS NULL OR arm <> 'control')").select(
        *(*_LINE, "category", "opens", "closes"),
        F.least(F.col("expected_demand") * F.col("passed"), "units").alias("forecast"),
    )
    sold = (
        run["transactions"]
        .drop("price")
        .join(plans, _LINE, how="inner")
        .where(within_window())
        .groupBy(*_LINE)
        .agg(exact_sum("units").alias("sold"))
    )
    return plans.join(sold, _LINE, how="left").select(
        *_RANGE, "forecast", F.greatest("sold", F.lit(0.0)).alias("actual")
    )
