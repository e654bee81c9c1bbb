"""What screening can hold in the launch job, and the past sales that its forecasts are compared with."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.launch.prepare import OFFER, midnight
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.runtime.job import ScreeningSpec
from shelfwise_jobs.runtime.run import Run


def _lines(run: Run[LaunchSettings]) -> DataFrame:
    coming = run["events"].where(F.col("starts_at") >= midnight(run))
    return (
        run["offers"].join(coming, "event_id", how="left_semi").join(run["styles"], "style_id", how="inner")
    )


def _precedents(run: Run[LaunchSettings], prices: DataFrame) -> DataFrame:
    """A new style has no past, so its department's stands in."""
    best = (
        run["sales"]
        .groupBy(*OFFER)
        .agg(F.sum("units").alias("sold"))
        .join(run["styles"], "style_id", how="inner")
        .groupBy("department")
        .agg(F.max("sold").cast("double").alias("precedent"))
    )
    return prices.join(best, "department", how="left").withColumn("forecast", F.col("expected_units"))


SCREENING = ScreeningSpec(_lines, _precedents, "what any style of the department has sold in one event")
