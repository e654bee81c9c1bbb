"""What each item has sold in each location since it was first priced."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.catalogue import without_tax
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.experiments.periods import as_outcomes, find_experiment, latest, same_price, share
from shelfwise_jobs.runtime.experiments.record import with_promise
from shelfwise_jobs.runtime.experiments.spec import Observed
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.seasonal.periods import PAIR, recorded
from shelfwise_jobs.seasonal.settings import SeasonalSettings


def observe(run: Run[SeasonalSettings], decisions: DataFrame) -> Observed:
    periods = _periods(run)
    return Observed(_outcomes(run, decisions, periods), _forecasts(run, decisions, periods))


def settle(run: Run[SeasonalSettings], decisions: DataFrame) -> DataFrame:
    """Each price. Its promise is for the rest of the season with salvage, so it falls due when the season ends."""
    experiment, periods = find_experiment(run, decisions, "item_id"), _periods(run)
    decisions = decisions.withColumn("over_holding", F.col("expected_income") - F.col("current_income"))
    prices = run.keep(
        with_promise(run, decisions, PAIR)
        .join(run["items"].select(*PAIR, "ends_on", "salvage_value"), PAIR, how="inner")
        .crossJoin(
            periods.agg(F.min("period_starts_on").alias("seen_from"), F.max("closes").alias("seen_to"))
        )
        .where("seen_from <= as_of AND as_of < seen_to")
    )
    is_first = F.datediff("period_starts_on", "as_of") < run.settings.model.period_days
    sold = (
        periods.join(prices, PAIR, how="inner")
        .where("period_starts_on BETWEEN as_of AND ends_on")
        .groupBy(*PAIR, "as_of")
        .agg(
            exact_sum("units").alias("sold"),
            exact_sum(F.col("units") * without_tax(F.coalesce("charged", "price"))).alias("revenue"),
            F.max(F.when(is_first, same_price("charged", "price"))).alias("followed"),
            F.max(~same_price("charged", "current_price")).alias("repriced"),
        )
    )
    left = F.greatest(F.col("on_hand") - F.col("sold"), F.lit(0))
    ended = F.col("ends_on") < F.col("seen_to")
    return (
        prices.join(sold, [*PAIR, "as_of"], how="left")
        .fillna(0, ["sold", "revenue", "salvage_value"])
        .select(
            *("as_of", "currency", "arm", "cluster_id", "over_holding", "repriced"),
            F.col("category").alias("segment"),
            F.col("current_income").alias("baseline"),
            F.when(ended, F.col("promised")).alias("promised"),
            (F.col("revenue") + left * F.col("salvage_value")).alias("actual"),
            F.when(~same_price("price", "current_price"), F.col("followed")).alias("followed"),
            (experiment.began & (F.col("ends_on") < experiment.stop)).alias("tested"),
        )
    )


def _periods(run: Run[SeasonalSettings]) -> DataFrame:
    source = run.once(recorded)
    return source.rows.select(
        *(*PAIR, "period_starts_on"),
        F.date_add("period_starts_on", source.days).alias("closes"),
        F.when(F.col("paid") > 0, F.col("paid")).alias("charged"),
        F.greatest("units", F.lit(0)).alias("units"),
    ).where(F.col("closes") <= run.as_of)


def _outcomes(run: Run[SeasonalSettings], decisions: DataFrame, periods: DataFrame) -> DataFrame:
    experiment = find_experiment(run, decisions, "item_id")
    periods = periods.where(F.col("closes") <= experiment.stop)
    entered = (
        experiment.decisions.groupBy(*PAIR, "category", "arm", "cluster_id")
        .agg(
            F.min("as_of").alias("as_of"),
            *(
                F.min_by(c, "as_of").alias(c)
                for c in ("on_hand", "price", "tax_rate", "current_units", "current_price")
            ),
        )
        .crossJoin(periods.agg(F.max("period_starts_on").alias("last_period")))
        .where("as_of <= last_period AND on_hand > 0")
    )
    sold = (
        periods.join(entered, PAIR, how="inner")
        .where("period_starts_on >= as_of")
        .groupBy(*PAIR)
        .agg(
            exact_sum("units").alias("units"),
            exact_sum(F.col("units") * without_tax(F.coalesce("charged", "price"))).alias("revenue"),
        )
    )
    measured = (
        entered.join(sold, PAIR, how="left")
        .fillna(0, ["units", "revenue"])
        .withColumns(
            {
                "unit_id": F.concat_ws("/", *PAIR),
                "segment": F.col("category"),
                "sell_through": share("units", F.greatest("on_hand", "units")),
            }
        )
    )
    forecasts = {  # the first run's, at today's price, so the same in either arm
        "revenue": F.col("current_units") * without_tax(F.col("current_price")),
        "units": F.col("current_units"),
        "sell_through": share("current_units", "on_hand"),
    }
    return as_outcomes(measured, list(forecasts), forecasts)


def _forecasts(run: Run[SeasonalSettings], decisions: DataFrame, periods: DataFrame) -> DataFrame:
    """A control row's forecast is of today's price, so it is left out once that has been changed."""
    days = run.settings.model.period_days
    to_go = F.datediff("ends_on", "as_of") + 1
    passed = F.datediff("seen_to", "as_of")
    seen = F.least(passed - passed % days, to_go)
    expected = (
        latest(decisions, *PAIR)
        .join(run["items"].select(*PAIR, "ends_on"), PAIR, how="inner")
        .crossJoin(periods.agg(F.max("closes").alias("seen_to")))
        .where(F.isnotnull("expected_units") & F.isnotnull("seen_to") & (seen > 0))
        .withColumn("forecast", F.col("expected_units") * F.try_divide(seen, to_go))
    )
    sold = (
        periods.join(expected, PAIR, how="inner")
        .where("period_starts_on BETWEEN as_of AND ends_on")
        .groupBy(*PAIR)
        .agg(exact_sum("units").alias("units"), F.min(same_price("charged", "price")).alias("held"))
    )
    return (
        expected.join(sold, PAIR, how="left")
        .where("arm IS NULL OR arm <> 'control' OR held IS NULL OR held")
        .select(
            "category", "item_id", "forecast", F.greatest("units", F.lit(0)).cast("double").alias("actual")
        )
    )
