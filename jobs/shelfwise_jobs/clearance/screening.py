"""What screening can hold in the clearance job, and the past sales that its forecasts are compared with."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.clearance.prepare import SEASON, history, seasons_due
from shelfwise_jobs.clearance.rates import ARTICLE
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.job import ScreeningSpec
from shelfwise_jobs.runtime.run import Run


def _lines(run: Run[ClearanceSettings]) -> DataFrame:
    return run["articles"].join(seasons_due(run), SEASON, how="left_semi")


def _precedents(run: Run[ClearanceSettings], prices: DataFrame) -> DataFrame:
    """A first markdown rightly multiplies sales, so weeks are compared by their takings."""
    ratio = F.col("price") / F.col("regular_price")
    past = run.once(history)
    weeks = past.weeks.join(past.articles.select(*ARTICLE, "regular_price"), ARTICLE, how="inner")
    best = weeks.groupBy(*ARTICLE).agg(F.max(F.col("units") * ratio).alias("best"))
    return prices.join(best, ARTICLE, how="left").withColumns(
        {"forecast": F.col("expected_units"), "precedent": F.col("best") / ratio}
    )


SCREENING = ScreeningSpec(_lines, _precedents, "what it would take to match the takings of its best week")
