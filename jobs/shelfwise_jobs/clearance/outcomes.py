"""What each group realised in each store: the measures of the paper's pilot (sections 5.1.2 and 5.2.2)."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.clearance.days import daily_rows
from shelfwise_jobs.clearance.rates import ARTICLE, week_of
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.catalogue import with_tax, without_tax
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.experiments.periods import (
    PERIODS,
    Experiment,
    as_outcomes,
    dates_covered,
    find_experiment,
    in_force,
    latest,
    same_price,
    share,
    with_replacement,
    within_window,
)
from shelfwise_jobs.runtime.experiments.record import with_promise
from shelfwise_jobs.runtime.experiments.spec import Observed
from shelfwise_jobs.runtime.run import Run

_GROUP = ["country", "product_group"]
_PLAN = [*_GROUP, "season"]
_SUBJECT = [*_PLAN, "store_id"]


def observe(run: Run[ClearanceSettings], decisions: DataFrame) -> Observed:
    experiment = find_experiment(run, decisions, *_GROUP)
    windows = run.keep(_windows(run, experiment))
    days = _days(run).join(windows, _PLAN, how="inner").where(within_window())
    adherence = (
        _priced(days, experiment.decisions).groupBy(*_SUBJECT).agg(F.avg("followed").alias("adherence"))
    )
    stores = _realised(days).join(adherence, _SUBJECT, how="left")
    stores = stores.withColumns(
        {
            "unit_id": F.concat_ws("/", *_GROUP, "store_id"),
            "segment": F.col("country"),
            "store_id": F.concat_ws("/", "country", "store_id"),
        }
    )
    rows = as_outcomes(stores, ["realised_income", "fraction_sold", "adherence"])
    # Amounts in different currencies have no total.
    in_money = (F.col("metric") == "realised_income") & F.lit(len(set(run.currencies.values())) < 2)
    rows = rows.withColumn("available_revenue", F.when(in_money, F.col("available_revenue")))
    return Observed(rows, _forecasts(run, decisions))


def settle(run: Run[ClearanceSettings], decisions: DataFrame) -> DataFrame:
    """Each article's plan. Its promise is for the rest of the clearance with salvage, so it falls due at the end."""
    experiment, (first, end) = (
        find_experiment(run, decisions, *_GROUP),
        dates_covered(run, run.once(daily_rows)),
    )
    days, line = (
        run.keep(_paid(_days(run).join(decisions.select(*ARTICLE), ARTICLE, how="left_semi"))),
        [*ARTICLE, "as_of"],
    )
    plans = (
        decisions.where((F.col("as_of") >= first) & (F.col("as_of") < end))
        .groupBy(*line, "product_group", "season", "currency", "arm", "cluster_id")
        .agg(
            exact_sum("current_income").alias("baseline"),
            exact_sum(F.col("expected_income") - F.col("current_income")).alias("over_holding"),
            F.min("current_price").alias("current_price"),
        )
    )
    plans = run.keep(with_promise(run, plans, _PLAN))
    sold = (
        days.groupBy(*ARTICLE, "date")
        .agg(
            exact_sum(without_tax(F.col("units") * F.col("paid"))).alias("revenue"),
            F.max("charged").alias("charged"),
        )
        .join(plans.select(*line, "current_price"), ARTICLE, how="inner")
        .where("date >= as_of")
        .groupBy(*line)
        .agg(
            exact_sum("revenue").alias("revenue"),
            F.max(~same_price("charged", "current_price")).alias("repriced"),
        )
    )
    worth = F.greatest(F.col("on_hand") - F.col("units"), F.lit(0)) * without_tax(F.col("salvage_price"))
    left = (
        days.groupBy(*ARTICLE, "store_id", "size")
        .agg(F.max_by(worth, "date").alias("salvage"))
        .groupBy(*ARTICLE)
        .agg(exact_sum("salvage").alias("salvage"))
    )
    followed = (
        _priced(days, decisions).where("is_change").groupBy(*line).agg(F.avg("followed").alias("followed"))
    )
    return (
        plans.join(run["calendar"].select("country", "season", "ends_on"), ["country", "season"], how="inner")
        .join(sold, line, how="left")
        .join(left, ARTICLE, how="left")
        .join(followed, line, how="left")
        .fillna(0, ["revenue", "salvage"])
        .select(
            *("as_of", "currency", "arm", "cluster_id", "baseline", "followed", "over_holding", "repriced"),
            F.col("country").alias("segment"),
            F.when(F.col("ends_on") < end, F.col("promised")).alias("promised"),
            (F.col("revenue") + F.col("salvage")).alias("actual"),
            (experiment.began & (F.col("ends_on") < experiment.stop)).alias("tested"),
        )
    )


def _days(run: Run[ClearanceSettings]) -> DataFrame:
    articles = run["articles"].join(run["calendar"], ["country", "season"], how="inner")
    return (
        run.once(daily_rows)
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
    seen_to = F.lit(min(experiment.stop, dates_covered(run, run.once(daily_rows))[1]))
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


def _paid(days: DataFrame) -> DataFrame:
    """Adds the price `paid`. A missing one is the article's highest that week, else its regular price."""
    that_week = F.max("charged").over(Window.partitionBy(*ARTICLE, "week"))
    return days.withColumn("paid", F.coalesce("charged", that_week, "regular_price"))


def _realised(days: DataFrame) -> DataFrame:
    """Y of equation 25, and the fraction sold. Leftovers fetch their salvage once the clearance is over."""
    labels = [*_SUBJECT, "arm", "cluster_id", "period"]
    positions = (
        _paid(days)
        .groupBy(*labels, "article_id", "size", "regular_price", "salvage_price", "tax_rate", "complete")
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
        exact_sum(without_tax(stock * F.col("regular_price"))).alias("available_revenue"),
    )


def _priced(days: DataFrame, decisions: DataFrame) -> DataFrame:
    """Each size-day in stock, with whether it `followed` what the run then in force recommended."""
    advice = with_replacement(decisions, *ARTICLE, "week").select(
        *(*ARTICLE, "week", "as_of", "replaced_on", "recommended_price"),
        (~same_price("recommended_price", "current_price")).alias("is_change"),
    )
    return (
        days.where("charged IS NOT NULL AND (on_hand > 0 OR units > 0)")
        .join(advice, [*ARTICLE, "week"], how="inner")
        .where(in_force())
        .withColumn("followed", same_price("charged", "recommended_price").cast("int"))
    )


def _forecasts(run: Run[ClearanceSettings], decisions: DataFrame) -> DataFrame:
    """Article-weeks of the latest plans, up to the first in which another price was charged."""
    opens = F.greatest("week_starts_on", "as_of")
    closes = F.least(F.date_add("starts_on", (7 * F.col("week")).cast("int")), F.date_add("ends_on", 1))
    seen = F.datediff(F.least(closes, F.lit(dates_covered(run, run.once(daily_rows))[1])), opens)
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
