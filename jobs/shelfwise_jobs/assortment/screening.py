"""What screening can hold in the assortment job, and the past sales that its forecasts are compared with."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.assortment.prepare import live_products, todays_ranges
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.inputs.rule_checks import rule_values
from shelfwise_jobs.runtime.job import ScreeningSpec
from shelfwise_jobs.runtime.run import Run


def _precedents(run: Run[AssortmentSettings], allocation: DataFrame) -> DataFrame:
    """A product that no store carries is compared with its category's best seller."""
    today = run.once(todays_ranges)
    own = today.groupBy("product_id").agg(F.max("weekly_units").alias("own"))
    best = today.groupBy("category").agg(F.max("weekly_units").alias("best"))
    precedent = F.coalesce(F.when(F.col("own") > 0, F.col("own")), "best") * max(
        rule_values(run, "season_weeks")
    )
    return (
        allocation.join(own, "product_id", how="left")
        .join(best, "category", how="left")
        .withColumns({"forecast": F.least("expected_demand", "units"), "precedent": precedent})
    )


SCREENING = ScreeningSpec(live_products, _precedents, "what it sells in a season in its best store")
