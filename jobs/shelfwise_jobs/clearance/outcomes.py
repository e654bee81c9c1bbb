"""What each group realised in each store: the measures of the paper's pilot (sections 5.1.2 and 5.2.2)."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.clearance.rates import ARTICLE, week_of
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.experiments.periods import (
    PERIODS,
    Experiment,
    as_outcomes,
    dates_covered,
    find_experiment,
    latest,
    same_price,
    share,
    within_window,
)
from shelfwise_jobs.runtime.experiments.spec import Observed
from shelfwise_jobs.runtime.run import Run

_GROUP = ["country", "product_group"]
_PLAN = [*_GROUP, "season"]
_SUBJECT = [*_PLAN, "store_id"]


def observe(run: Run[ClearanceSettings], decisions: DataFrame) -> Observed:
    experiment = find_experiment(run, decisions, *_GROUP)
    windows = run.keep(_windows(run, experiment))
    days = _days(run).join(windows, _PLAN, how="inner").where(within_window())
    stores = _realised(days).join(_adherence(days, experiment.decisions), _SUBJECT, how="left")
    stores = stores.withColumns(
        {"unit_id": F.concat_ws("/", *_GROUP, "store_id"), "segment": F.col("country")}
    )
    return Observed(
        as_outcomes(stores, ["realised_income", "fraction_sold", "adherence"]), _forecasts(run, decisions)
    )


def _days(run: Run[ClearanceSettings]) -> DataFrame:
    articles = run["articles"].join(run["calendar"], ["country", "season"], how="inner")
    return (
        run["daily"]
        .join(articles, ARTICLE, how="inner")
        .where("date BETWEEN starts_on AND ends_on")
        .withColumn("salvage_price", with_tax("salvage_price"))
        .withColumns({"week": week_of("date"), "charged": F.when(F.col("price") > 0, F.col("price"))})
        .drop("price")
    )


def _windows(run: Run[ClearanceSettings], experiment: Experiment) -> DataFrame:
    """Each group's days under experiment, and the same days of its country's two clearances before.

    `complete` says that the clearance was seen to its end, as those before then are.
    """
    seen_to = F.lit(min(experiment.stop, dates_covered(run, run["daily"])[1]))
    back = F.row_number().over(Window.partitionBy(*_GROUP).orderBy(F.desc("starts_on"), "season"))
    tested = (
        experiment.decisions.groupBy(*_PLAN, "arm", "cluster_id")
        .agg(F.min("as_of").alias("as_of"))
        .join(run["calendar"], ["country", "season"], how="inner")
        .where(F.col("starts_on") < seen_to)
        .withColumn("back", back)
        .where("back = 1")
        .select(
            *(*_GROUP, "arm", "cluster_id"),
            F.col("season").alias("tested"),
            F.col("starts_on").alias("tested_from"),
            F.greatest(F.datediff("as_of", "starts_on"), F.lit(0)).alias("first_day"),
            F.datediff(seen_to, "starts_on").alias("days"),
            (F.col("ends_on") < seen_to).alias("complete"),
        )
    )
    period = F.coalesce(*(F.when(F.col("back") == n, name) for n, name in enumerate(PERIODS, 1)))
    closes = F.when(F.col("complete"), F.date_add("ends_on", 1)).otherwise(F.date_add("starts_on", "days"))
    return (
        tested.join(run["calendar"], "country", how="inner")
        .where("season = tested OR ends_on < tested_from")
        .withColumn("back", back)
        .where(F.col("back") <= len(PERIODS))
        .select(
            *(*_PLAN, "arm", "cluster_id", "complete"),
            period.alias("period"),
            F.date_add("starts_on", "first_day").alias("opens"),
            closes.alias("closes"),
        )
    )


def _realised(days: DataFrame) -> DataFrame:
    """Y of equation 25, and the fraction sold. Leftovers fetch their salvage once the clearance is over."""
    that_week = F.max("charged").over(Window.partitionBy(*ARTICLE, "week"))
    labels = [*_SUBJECT, "arm", "cluster_id", "period"]
    positions = (
        days.withColumn("paid", F.coalesce("charged", that_week, "regular_price"))
        .groupBy(*labels, "article_id", "size", "regular_price", "salvage_price", "complete")
        .agg(
            F.min_by("on_hand", "date").alias("opening"),
            F.max_by(F.col("on_hand") - F.col("units"), "date").alias("left"),
            exact_sum("units").alias("sold"),
            exact_sum(F.col("units") * F.col("paid")).alias("revenue"),
        )
    )
    left = F.greatest("left", F.lit(0))
    stock = F.greatest("opening", F.col("sold") + left, F.lit(0))  # with any later deliveries
    salvage = F.when(F.col("complete"), left * F.col("salvage_price")).otherwise(0.0)
    return positions.groupBy(*labels).agg(
        share(exact_sum(F.col("revenue") + salvage), exact_sum(stock * F.col("regular_price"))).alias(
            "realised_income"
        ),
        share(exact_sum("sold"), exact_sum(stock)).alias("fraction_sold"),
    )


def _adherence(days: DataFrame, decisions: DataFrame) -> DataFrame:
    """The share of size-days in stock that were priced as the run then in force recommended."""
    order = Window.partitionBy(*ARTICLE, "week").orderBy("as_of")
    advice = decisions.select(
        *ARTICLE, "week", "as_of", "recommended_price", F.lead("as_of").over(order).alias("replaced_on")
    )
    return (
        days.where("charged IS NOT NULL AND (on_hand > 0 OR units > 0)")
        .join(advice, [*ARTICLE, "week"], how="inner")
        .where("date >= as_of AND (replaced_on IS NULL OR date < replaced_on)")
        .groupBy(*_SUBJECT)
        .agg(F.avg(same_price("charged", "recommended_price").cast("int")).alias("adherence"))
    )


def _forecasts(run: Run[ClearanceSettings], decisions: DataFrame) -> DataFrame:
    """Article-weeks of the latest plans, up to the first in which another price was charged."""
    opens = F.greatest("week_starts_on", "as_of")
    closes = F.least(F.date_add("starts_on", (7 * F.col("week")).cast("int")), F.date_add("ends_on", 1))
    seen = F.datediff(F.least(closes, F.lit(dates_covered(run, run["daily"])[1])), opens)
    weeks = (
        latest(decisions, *_PLAN)
        .join(run["calendar"], ["country", "season"], how="inner")
        .where(F.isnotnull("expected_units") & (seen > 0))
        .select(
            *(*_PLAN, "article_id", "week", "price", "as_of"),
            (F.col("expected_units") * share(seen, F.datediff(closes, opens))).alias("forecast"),
        )
    )
    key = [*ARTICLE, "week"]
    sold = (
        _days(run)
        .select(*key, "date", "units", "charged")
        .join(weeks, key, how="inner")
        .where("date >= as_of")
        .groupBy(*key)
        .agg(
            exact_sum("units").alias("sold"),
            F.avg(same_price("charged", "price").cast("int")).alias("followed"),
        )
    )
    followed = F.min(F.coalesce("followed", F.lit(1.0))).over(Window.partitionBy(*ARTICLE).orderBy("week"))
    return (
        weeks.join(sold, key, how="left")
        .withColumn("followed", followed)
        .where("followed > 0.5")
        .select(*_PLAN, "forecast", F.greatest("sold", F.lit(0)).cast("double").alias("actual"))
    )
