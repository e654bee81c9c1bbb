"""What each product earned over all zones and channels, since a price in one moves sales in the others."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.omnichannel.category import CELL
from shelfwise_jobs.omnichannel.prepare import locate, zoning
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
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
    same_price,
    share,
    since_decided,
    with_replacement,
    within_window,
)
from shelfwise_jobs.runtime.experiments.spec import Observed
from shelfwise_jobs.runtime.run import Run


def observe(run: Run[OmnichannelSettings], decisions: DataFrame) -> Observed:
    covered, horizon = dates_covered(run, run["sales"]), run.settings.rules.horizon_weeks
    experiment = find_experiment(run, decisions, "product_id")
    windows = equal_windows(run, experiment, covered, horizon)
    sales = locate(run["sales"], *run.once(zoning)).where("price > 0").select(*CELL, "date", "units", "price")
    costs = latest(experiment.decisions, *CELL).select(*CELL, "unit_cost")
    products = experiment.decisions.groupBy("product_id", "arm", "cluster_id").agg(
        F.max("unit_cost").alias("highest_cost"), F.max("tax_rate").alias("tax_rate")
    )
    # A zone or channel that was not priced has no cost of its own.
    margin = without_tax(F.col("price")) - F.coalesce("unit_cost", "highest_cost")
    sold = (
        sales.join(products, "product_id", how="inner")
        .join(costs, CELL, how="left")
        .join(windows, within_window(), how="inner")
        .groupBy("product_id", "period")
        .agg(exact_sum(F.col("units") * margin).alias("profit"), exact_sum("units").alias("units"))
    )
    measured = (
        products.crossJoin(windows)
        .join(sold, ["product_id", "period"], how="left")
        .fillna(0, ["profit", "units"])
        .withColumn("profit", F.when(F.isnotnull("highest_cost"), F.col("profit")))
        .withColumnRenamed("product_id", "unit_id")
    )
    prices = since_decided(latest(decisions, "product_id"), covered[1], horizon)
    return Observed(as_outcomes(measured, ["profit", "units"]), _forecasts(prices, sales))


def settle(run: Run[OmnichannelSettings], decisions: DataFrame) -> DataFrame:
    """Each price, over the part of its horizon that has passed. A change is followed while it is on the ticket."""
    covered, horizon = dates_covered(run, run["sales"]), run.settings.rules.horizon_weeks
    experiment = find_experiment(run, decisions, "product_id")
    prices = run.keep(every_run(with_replacement(decisions, *CELL), experiment, covered, horizon))
    ticket = F.coalesce(F.when(F.col("regular_price") > 0, F.col("regular_price")), "price").alias("ticket")
    sales = locate(run["sales"], *run.once(zoning)).where("price > 0")
    sales = sales.select(*CELL, "date", "units", F.col("price").alias("charged"), ticket)
    # A week's price is often a mean, so it need only be near the published one, and nearer than to the old.
    miss = F.abs(F.col("ticket") - F.col("price"))
    followed = (miss <= 0.01 * F.col("price")) & (miss < F.abs(F.col("ticket") - F.col("current_price")))
    sold = (
        sales.join(prices, CELL, how="inner")
        .where(within_window())
        .groupBy(*CELL, "as_of")
        .agg(
            exact_sum(F.col("units") * (without_tax(F.col("charged")) - F.col("unit_cost"))).alias("actual"),
            share(F.count(F.when(in_force() & followed, 1)), F.count(F.when(in_force(), 1))).alias(
                "followed"
            ),
        )
    )
    return prices.join(sold, [*CELL, "as_of"], how="left").select(
        *("as_of", "currency", "arm", "cluster_id", "tested"),
        F.col("category").alias("segment"),
        (F.col("current_profit") * F.col("passed")).alias("baseline"),
        ((F.col("expected_profit") - F.col("current_profit")) * F.col("passed")).alias("promised"),
        F.coalesce("actual", F.lit(0.0)).alias("actual"),
        F.when(~same_price("price", "current_price"), F.col("followed")).alias("followed"),
    )


def _forecasts(prices: DataFrame, sales: DataFrame) -> DataFrame:
    """A control product's forecast is of today's prices, so it is left out if most units went at others."""
    cells = prices.where(F.isnotnull("expected_units")).select(
        *(*CELL, "arm", "opens", "closes"),
        F.col("price").alias("published"),
        (F.col("expected_units") * F.col("passed")).alias("forecast"),
    )
    repriced = F.abs(F.col("price") / F.col("published") - 1) > 0.01
    sold = (
        sales.join(cells, CELL, how="inner")
        .where(within_window())
        .groupBy("product_id")
        .agg(
            exact_sum("units").alias("actual"), exact_sum(F.when(repriced, F.col("units"))).alias("repriced")
        )
    )
    return (
        cells.groupBy("product_id", "arm")
        .agg(exact_sum("forecast").alias("forecast"))
        .join(sold, "product_id", how="left")
        .fillna(0, ["actual", "repriced"])
        .where("arm IS NULL OR arm <> 'control' OR 2 * repriced <= actual")
        .select("product_id", "forecast", F.greatest("actual", F.lit(0.0)).alias("actual"))
    )
