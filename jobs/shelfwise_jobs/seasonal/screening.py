"""What screening can hold in the seasonal job, and the past sales that its forecasts are compared with."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.job import ScreeningSpec
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.seasonal.prepare import PAIR, items_in_season, periods
from shelfwise_jobs.seasonal.settings import SeasonalSettings


def _precedents(run: Run[SeasonalSettings], prices: DataFrame) -> DataFrame:
    """An item's best period anywhere, as one location may have had little stock or few periods so far."""
    best = run.once(periods).groupBy("item_id").agg(F.max("units").alias("best"))
    to_go = (F.datediff("ends_on", F.lit(run.as_of)) + 1) / run.settings.model.period_days
    spans = run["items"].select(*PAIR, F.ceil(to_go).alias("periods"))
    return (
        prices.join(best, "item_id", how="left")
        .join(spans, PAIR, how="left")
        .withColumns({"forecast": F.col("expected_units"), "precedent": F.col("best") * F.col("periods")})
    )


SCREENING = ScreeningSpec(
    items_in_season, _precedents, "what the item would sell if every period were its best so far"
)
