"""From the inputs to complete periods, and to where each item in season stands today."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.seasonal.learning import planners
from shelfwise_jobs.runtime.earlier_tests import with_published_tests
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.seasonal.periods import PAIR, in_periods, recorded
from shelfwise_jobs.seasonal.settings import SeasonalSettings

SEASON = ["category", *PAIR, "starts_on", "ends_on", "list_price", "on_hand"]


def clean_items(run: Run[SeasonalSettings]) -> DataFrame:
    """An item whose season has ended need not state its stock."""
    return run["items"].fillna(0, "on_hand")


def items_in_season(run: Run[SeasonalSettings]) -> DataFrame:
    return clean_items(run).where((F.col("starts_on") <= run.as_of) & (F.col("ends_on") >= run.as_of))


def _labelled(run: Run[SeasonalSettings]) -> DataFrame:
    return with_published_tests(
        run, run.once(recorded).rows, PAIR, F.col("category"), F.col("period_starts_on")
    )


def periods(run: Run[SeasonalSettings]) -> DataFrame:
    """The history by period, with the tests of earlier runs."""
    return in_periods(run, run.once(_labelled))


def has_tests(run: Run[SeasonalSettings]) -> bool:
    return run.once(_tested_history) is not None


def _tested_history(run: Run[SeasonalSettings]) -> DataFrame | None:
    """The history with the tests of earlier runs, and with `followed`, if it has any test."""
    history, source = run.once(periods), run.once(recorded)
    untouched = run.once(_labelled) is source.rows and not run.has(source.table, "price_test")
    if untouched or history.where("price_test != 0").isEmpty():
        return None
    if (prices := run.published("prices")) is None:
        return history
    # A price that the job set says nothing of what merchants could see.
    planned = prices.where((F.col("as_of") < run.as_of) & F.isnotnull("expected_units"))
    planned = planned.select(*PAIR, "as_of", F.col("price").cast("double").alias("published"))
    followed = (
        history.join(planned, PAIR, how="inner")
        .where(F.datediff("period_starts_on", "as_of").between(0, run.settings.model.period_days - 1))
        .groupBy(*PAIR, "period_starts_on")
        .agg(F.max((F.abs(F.col("price") - F.col("published")) < 0.005).cast("double")).alias("followed"))
    )
    return run.keep(history.join(followed, [*PAIR, "period_starts_on"], how="left"))


def complete_periods(run: Run[SeasonalSettings], items: DataFrame) -> DataFrame:
    """The history of these items that was all observed before the as-of date."""
    over = F.datediff(F.lit(run.as_of), "period_starts_on") >= run.settings.model.period_days
    tested = run.once(_tested_history)
    return (
        (run.once(periods) if tested is None else tested)
        .where(over & (F.col("price") > 0))
        .withColumn("units", F.greatest("units", F.lit(0)))
        .join(items.select("category", *PAIR), PAIR, how="inner")
    )


def standings(run: Run[SeasonalSettings], items: DataFrame) -> DataFrame:
    """Adds `current_price`, `changes`, `periods_since_change`, `sold`, and `unseen` periods since the last price."""
    days, today, source = run.settings.model.period_days, F.lit(run.as_of), run.once(recorded)
    before = F.lag("price").over(Window.partitionBy(*PAIR).orderBy("period_starts_on"))
    rows = source.rows.where("price > 0").join(items.select(*PAIR, "list_price"), PAIR, how="inner")
    rows = rows.withColumn("changed", F.abs(F.col("price") - F.coalesce(before, "list_price")) > 0.004)
    so_far = rows.groupBy(*PAIR).agg(
        F.max_by("price", "period_starts_on").alias("last_price"),
        F.max("period_starts_on").alias("last_seen"),
        F.count(F.when(F.col("changed"), 1)).alias("changes"),
        F.max(F.when(F.col("changed"), F.col("period_starts_on"))).alias("last_change"),
        exact_sum(F.when(F.datediff(today, "period_starts_on") >= source.days, F.col("units"))).alias("sold"),
    )
    just_changed = F.coalesce(F.abs(F.col("current_price") - F.col("last_price")) > 0.004, F.lit(False))
    since = F.coalesce(F.floor(F.datediff(today, "last_change") / days), F.lit(10**6))
    unseen = F.floor(F.datediff(today, F.coalesce(F.date_add("last_seen", source.days), "starts_on")) / days)
    return (
        _in_whole_units(run, items)
        .join(so_far, PAIR, how="left")
        .select(
            *SEASON,
            *("min_price", "unit_cost", "holding_cost", "locked_price", *planners.COLUMNS),
            "tax_rate",
            F.coalesce("salvage_value", F.lit(0.0)).alias("salvage_value"),
            F.coalesce("current_price", "last_price", "list_price").alias("current_price"),
            (F.coalesce("changes", F.lit(0)) + just_changed.cast("bigint")).alias("changes"),
            F.when(~just_changed, since).otherwise(0).alias("periods_since_change"),
            F.greatest("sold", F.lit(0)).alias("sold"),
            F.when(F.isnull("current_price"), unseen).otherwise(0).alias("unseen"),
        )
    )


def _in_whole_units(run: Run[SeasonalSettings], items: DataFrame) -> DataFrame:
    """Prices are planned for whole units of stock. Rounding down never plans to sell what is not there."""
    whole = F.floor(F.col("on_hand") + 1e-6).cast("bigint")
    if parts := items.where(F.col("on_hand") - whole > 1e-6).count():
        run.note(
            f"items: {parts:,} rows in season have a fraction of a unit in on_hand, and are planned for the whole "
            "units. If the fractions matter, give quantities and prices in a smaller unit."
        )
    return items.withColumn("on_hand", whole)


def own_traffic(run: Run[SeasonalSettings], items: DataFrame) -> DataFrame:
    """Each item's locations' visits around its season, so that no item is handed the whole chain's."""
    margin = 2 * run.settings.model.period_days
    near = F.col("period_starts_on").between(F.date_sub("starts_on", margin), F.date_add("ends_on", margin))
    visits = run["traffic"].join(items, "location_id", how="inner").where(near)
    return visits.select("category", *PAIR, "period_starts_on", "visits")
