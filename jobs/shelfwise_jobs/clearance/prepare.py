"""From the inputs to the aggregates that reach a UDF: article-weeks, and the articles to plan."""

from dataclasses import dataclass
from functools import partial

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.clearance import rates
from shelfwise_jobs.clearance.days import daily_rows, told_apart, weekly_seasons
from shelfwise_jobs.clearance.rates import ARTICLE
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.earlier_tests import with_published_tests
from shelfwise_jobs.runtime.engine.frames import looked_up
from shelfwise_jobs.runtime.run import Run

SEASON = ["country", "season"]
_BROKEN_SHARE = 0.3


@dataclass(frozen=True)
class History:
    """Whole countries, even under `--only product_group`, since groups share their country's evidence."""

    articles: DataFrame  # with their season's calendar
    weights: DataFrame  # by position
    weeks: DataFrame
    central: DataFrame  # the positions of warehouses


def history(run: Run[ClearanceSettings]) -> History:
    articles = run.keep(
        run.scope.on(["country"]).apply(run["articles"]).join(run["calendar"], SEASON, how="inner")
    )
    daily = with_published_tests(
        run,
        run.once(daily_rows),
        ARTICLE,
        F.concat_ws(" / ", "country", "product_group"),
        F.col("date"),
        until=F.date_add("week_starts_on", 7),
    )
    # Days that are worked out from weeks or lines, or marked as tests, may change when later ones arrive.
    as_given = daily is run.once(daily_rows) and run.has("daily") and run.once(weekly_seasons).empty
    summed = partial(run.settled.summed, "daily" if as_given else "")
    sums = summed(
        "positions",
        daily,
        partial(rates.position_sums, articles=articles),
        articles.select(*ARTICLE, "starts_on"),
    )
    stores, central = with_warehouses(run, positions := run.keep(rates.position_totals(sums, articles)))
    if stores is not positions:
        warehouses = run.keep(
            central.select("country", "store_id").distinct().withColumn("central", F.lit(True))
        )
        daily = looked_up(daily, warehouses, ["country", "store_id"], outer=True).where("central IS NULL")
    weights = run.keep(rates.sales_weights(stores))
    key_sizes = run["key_sizes"] if run.has("key_sizes") else None
    by_day = partial(rates.article_days, weights=weights, key_sizes=key_sizes)
    article_days = run.keep(summed("days", daily, by_day, rates.display_basis(weights, key_sizes)))
    weeks = rates.article_weeks(article_days, weights, articles)
    if len(told_apart(run)) < 2:
        weeks = _with_hidden_positions(run, weeks, articles)
    return History(articles, weights, run.keep(weeks), central)


def _with_hidden_positions(run: Run[ClearanceSettings], weeks: DataFrame, articles: DataFrame) -> DataFrame:
    """Sizes and stores that the history hides run out too, so the assortment breaks at a share of the purchase."""
    broken_at = _BROKEN_SHARE * F.col("purchase_units") / run.settings.model.full_display
    times = F.greatest(F.round(broken_at / F.col("positions")), F.lit(1)).cast("bigint")
    weeks = weeks.join(articles.select(*ARTICLE, "purchase_units"), ARTICLE, how="inner").withColumn(
        "times", times
    )
    scaled = {name: F.col(name) * F.col("times") for name in ("positions", "position_days")}
    return weeks.withColumns(scaled).drop("purchase_units", "times")


def with_warehouses(run: Run[ClearanceSettings], positions: DataFrame) -> tuple[DataFrame, DataFrame]:
    """The positions of stores, and those of warehouses."""
    named, store = run.settings.warehouses, ["country", "store_id"]
    sold = positions.groupBy(*store).agg(F.max("all_units").alias("sold"), F.max("on_hand").alias("held"))
    sold = sold.withColumn("any_sold", F.max("sold").over(Window.partitionBy("country")))
    is_central = (
        F.expr("sold = 0 AND any_sold > 0 AND held > 0")
        if named is None
        else F.col("store_id").isin(list(named))
    )
    found = sold.where(is_central).select(*store).orderBy(*store).collect() if named != () else []
    if unknown := sorted(set(named or ()) - {row.store_id for row in found}):
        run.note(f"warehouses names {', '.join(unknown)}, which the history or the stock table lacks.")
    if not found:
        return positions, positions.limit(0)
    if named is None:
        names = ", ".join(sorted({row.store_id for row in found})[:5])
        run.note(
            f"Stock is held and nothing was ever sold in {names}, which count as warehouses. Set warehouses "
            f"to change that."
        )
    central = run.keep(sold.where(is_central).select(*store))
    return positions.join(central, store, how="left_anti"), positions.join(central, store, how="left_semi")


def seasons_due(run: Run[ClearanceSettings]) -> DataFrame:
    """Each country's clearances that are under way or, where none is, its next."""
    coming = run["calendar"].where(F.col("ends_on") >= run.as_of)
    first = F.greatest(F.min("starts_on").over(Window.partitionBy("country")), F.lit(run.as_of))
    return coming.withColumn("first", first).where("starts_on <= first").select(*SEASON, "starts_on")


def articles_due(run: Run[ClearanceSettings]) -> DataFrame:
    return run["articles"].join(seasons_due(run), SEASON, how="left_semi")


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
