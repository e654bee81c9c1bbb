"""What screening can hold in the clearance job, and the past sales that its forecasts are compared with."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.clearance.prepare import articles_due, history
from shelfwise_jobs.clearance.rates import ARTICLE, GROUP, week_of
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.job import ScreeningSpec
from shelfwise_jobs.runtime.run import Run


def left_unpriced(run: Run[ClearanceSettings], articles: DataFrame) -> DataFrame | None:
    """The groups of these `articles` that lost every price of their latest week to screening, with a `doubt`."""
    if "daily" not in run.unscreened:
        return None
    articles = articles.where(F.col("starts_on") < run.as_of).select(*ARTICLE, *GROUP, "starts_on")
    keys, eve = ["country", *GROUP], F.date_sub(F.lit(run.as_of), 1)

    def priced(daily: DataFrame) -> DataFrame:
        recent = daily.where((F.col("price") > 0) & (F.datediff(eve, "date") < 7))
        days = recent.join(articles, ARTICLE, how="inner").where(week_of("date") == week_of(eve))
        return days.select(*keys).distinct()

    lost = run.keep(priced(run.unscreened["daily"]).join(priced(run["daily"]), keys, how="left_anti"))
    doubt = (
        "Screening set aside every price of this group's latest week in daily, so today's prices are in doubt. "
        "Correct the rows that set_aside names."
    )
    return None if lost.isEmpty() else lost.withColumn("doubt", F.lit(doubt))


def _precedents(run: Run[ClearanceSettings], prices: DataFrame) -> DataFrame:
    """A first markdown rightly multiplies sales, so weeks are compared by their takings."""
    ratio = F.col("price") / F.col("regular_price")
    past = run.once(history)
    weeks = past.weeks.join(past.articles.select(*ARTICLE, "regular_price"), ARTICLE, how="inner")
    best = weeks.groupBy(*ARTICLE).agg(F.max(F.col("units") * ratio).alias("best"))
    return prices.join(best, ARTICLE, how="left").withColumns(
        {"forecast": F.col("expected_units"), "precedent": F.col("best") / ratio}
    )


SCREENING = ScreeningSpec(
    articles_due, _precedents, "what it would take to match the takings of its best week"
)
