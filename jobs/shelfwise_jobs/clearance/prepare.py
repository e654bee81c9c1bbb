"""From the inputs to the aggregates that reach a UDF: article-weeks, and the stock now."""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.clearance import rates
from shelfwise_jobs.clearance.rates import ARTICLE, GROUP, POSITION
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.earlier_tests import with_published_tests
from shelfwise_jobs.runtime.run import Run

SEASON = ["country", "season"]


@dataclass(frozen=True)
class History:
    """Whole countries, even under `--only product_group`, since groups share their country's evidence."""

    articles: DataFrame  # with their season's calendar
    weights: DataFrame  # by position
    weeks: DataFrame


def history(run: Run[ClearanceSettings]) -> History:
    articles = run.keep(
        run.scope.on(["country"]).apply(run["articles"]).join(run["calendar"], SEASON, how="inner")
    )
    daily = with_published_tests(
        run,
        run["daily"],
        ARTICLE,
        F.concat_ws(" / ", "country", "product_group"),
        F.col("date"),
        until=F.date_add("week_starts_on", 7),
    )
    days = rates.clean_days(daily, articles)
    weights = run.keep(rates.sales_weights(rates.position_totals(days)))
    key_sizes = run["key_sizes"] if run.has("key_sizes") else None
    article_days = run.keep(rates.article_days(days, weights, key_sizes))
    return History(articles, weights, run.keep(rates.article_weeks(article_days, weights, articles)))


def stock_now(run: Run[ClearanceSettings]) -> DataFrame:
    """The library's `positions`, by article. The `stock` table, if given, is the whole truth."""
    past = run.once(history)
    weights = past.weights
    if run.has("stock"):
        groups = past.articles.select(*ARTICLE, *GROUP)
        stock = run["stock"].join(groups, ARTICLE, how="inner")
        sold = weights.select(*POSITION, *GROUP, "regular_units", "all_units")
        both = sold.join(stock, [*POSITION, *GROUP], how="full").fillna(0, ["regular_units", "all_units"])
        weights = rates.sales_weights(both)
    return (
        weights.where("on_hand > 0").groupBy(*ARTICLE, "weight", "on_hand").agg(F.count("*").alias("copies"))
    )


def seasons_due(run: Run[ClearanceSettings]) -> DataFrame:
    """Each country's clearances that are under way or, where none is, its next."""
    coming = run["calendar"].where(F.col("ends_on") >= run.as_of)
    first = F.greatest(F.min("starts_on").over(Window.partitionBy("country")), F.lit(run.as_of))
    return coming.withColumn("first", first).where("starts_on <= first").select(*SEASON, "starts_on")


def articles_to_plan(run: Run[ClearanceSettings], stock: DataFrame) -> DataFrame:
    """Articles in stock whose season is due, with any `current_price`, and how fully `daily` covers them."""
    past = run.once(history)
    counts = ("days_listed", "days_spanned", "days_unsold")
    coverage = past.weights.groupBy(*ARTICLE).agg(*(F.sum(name).alias(name) for name in counts))
    return (
        run.scope.apply(past.articles)
        .join(seasons_due(run), SEASON, how="left_semi")
        .join(stock, ARTICLE, how="left_semi")
        .join(rates.charged_prices(past.weights), ARTICLE, how="left")
        .join(coverage, ARTICLE, how="left")
    )
