"""Appendix A in Spark: from SKU-store-day rows to sales weights and each article's weekly time on display.

Weights are whole numbers until the last division, so that sums do not depend on row order.
"""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import exact_sum

ARTICLE = ["country", "article_id"]
POSITION = [*ARTICLE, "store_id", "size"]
GROUP = ["product_group", "season"]
_GROUP_STORE = ["country", *GROUP, "store_id"]


def week_of(day: Column | str) -> Column:
    """1 is the first week of the clearance whose `starts_on` is at hand."""
    return (F.floor(F.datediff(day, "starts_on") / 7) + 1).cast("bigint")


def clean_days(daily: DataFrame, articles: DataFrame) -> DataFrame:
    """A price of zero counts as unknown. `articles` carries its season's `starts_on`."""
    return daily.join(articles.select(*ARTICLE, *GROUP, "starts_on"), ARTICLE, how="inner").select(
        *(*POSITION, *GROUP, "date", "starts_on", "units", "on_hand"),
        F.when(F.col("price") > 0, F.round(F.col("price") * 100).cast("bigint")).alias("cents"),
    )


def position_totals(days: DataFrame) -> DataFrame:
    """Each size in each store: its sales, the days that it has rows for, and its last stock and price."""
    sold = F.greatest("units", F.lit(0))
    priced_on = F.when(F.isnotnull("cents"), F.col("date"))
    return days.groupBy(*POSITION, *GROUP).agg(
        F.sum(F.when(F.col("date") < F.col("starts_on"), sold).otherwise(0)).alias("regular_units"),
        F.sum(sold).alias("all_units"),
        F.max_by(F.greatest(F.col("on_hand") - F.col("units"), F.lit(0)), "date").alias("on_hand"),
        F.max(priced_on).alias("priced_on"),
        F.count("*").alias("days_listed"),
        (F.datediff(F.max("date"), F.min("date")) + 1).alias("days_spanned"),
        F.count(F.when(F.col("units") == 0, 1)).alias("days_unsold"),
        F.max_by("cents", priced_on).alias("cents"),
    )


def sales_weights(positions: DataFrame) -> DataFrame:
    """Adds alpha as `weight`: the article's size share times the group's store share, as `size_weight` times
    `store_weight` over `all_weight`. Half a unit is added to each, so that no size or store is ruled out."""

    def weight(whole: list[str], part: str) -> Column:
        any_regular = F.sum("regular_units").over(Window.partitionBy(*whole)) > 0
        parts = Window.partitionBy(*whole, part)
        return (
            2
            * F.when(any_regular, F.sum("regular_units").over(parts)).otherwise(
                F.sum("all_units").over(parts)
            )
            + 1
        )

    weighted = positions.withColumn("size_weight", weight(ARTICLE, "size"))
    weighted = weighted.withColumn("store_weight", weight(_GROUP_STORE[:-1], "store_id"))
    own, article = F.col("size_weight") * F.col("store_weight"), Window.partitionBy(*ARTICLE)
    total = F.sum(own).over(article)
    return weighted.withColumns(
        {"all_weight": total, "weight": own / total, "positions": F.count("*").over(article)}
    )


def article_days(days: DataFrame, weights: DataFrame, key_sizes: DataFrame | None) -> DataFrame:
    """Each article's day over the country, with the weight of the positions `on_display` (equation 30)."""
    sizes = weights.select(*ARTICLE, "size", "size_weight").distinct()
    stores = weights.select(*_GROUP_STORE, "store_weight").distinct()
    present = (F.col("on_hand") > 0) | (F.col("units") > 0)
    priced_stock = F.when(F.isnotnull("cents"), F.greatest("on_hand", "units"))
    measures = {
        "units": F.col("units"),
        "stock": F.col("on_hand"),
        "income": F.col("units") * F.col("cents"),
        "priced_stock": priced_stock,
        "stock_value": priced_stock * F.col("cents"),
        "on_display": F.when(present, F.col("size_weight") * F.col("store_weight")).otherwise(0),
    }
    rows = (
        days.join(sizes, [*ARTICLE, "size"], how="inner")
        .join(stores, _GROUP_STORE, how="inner")
        .withColumns(measures)
    )
    day = [*ARTICLE, "date"]
    sums = [F.sum(name).alias(name) for name in measures] + [F.max("cents").alias("cents")]
    if key_sizes is not None:
        keys = key_sizes.select("product_group", "size").distinct().withColumn("is_key", F.lit(True))
        flags = (
            F.max(F.isnotnull("is_key") & (F.col("on_hand") == 0)).alias("broken"),
            F.max("units").alias("best"),
        )
        rows = (
            rows.join(keys, ["product_group", "size"], how="left")
            .groupBy(*day, "store_id")
            .agg(*sums, *flags)
        )
        rows = rows.withColumn(
            "on_display", F.when(~F.col("broken") | (F.col("best") > 0), F.col("on_display")).otherwise(0)
        )
    return rows.groupBy(*day).agg(*sums)


def weekday_factors(article_days: DataFrame) -> DataFrame:
    """The second term of equation 29, by country. A weekday never observed counts as an average one."""
    daily = article_days.groupBy("country", "date").agg(F.greatest(F.sum("units"), F.lit(0)).alias("units"))
    means = daily.groupBy("country", F.dayofweek("date").alias("weekday")).agg(
        (F.sum("units") / F.count("*")).alias("mean")
    )
    average = means.groupBy("country").agg((exact_sum("mean") / F.count("*")).alias("average"))
    factor = F.when(F.col("average") > 0, F.col("mean") / F.col("average")).otherwise(1.0)
    return means.join(average, "country", how="inner").select("country", "weekday", factor.alias("factor"))


def article_weeks(article_days: DataFrame, weights: DataFrame, articles: DataFrame) -> DataFrame:
    """The library's `weeks`, with `exposure` from equation 32, and the `income` taken."""
    constants = (
        weights.select(*ARTICLE, "all_weight", "positions").distinct().join(articles, ARTICLE, how="inner")
    )
    days = (
        article_days.withColumn("weekday", F.dayofweek("date"))
        .join(weekday_factors(article_days), ["country", "weekday"], how="inner")
        .join(constants, ARTICLE, how="inner")
        .where("date <= ends_on")  # what lingers afterwards is liquidation, not demand at a ladder price
        .withColumn("week", week_of("date"))
    )
    by_stock = F.when(F.sum("priced_stock") > 0, F.sum("stock_value") / F.sum("priced_stock"))
    return days.groupBy("country", "product_group", "article_id", "season", "week").agg(
        F.min(F.date_add("starts_on", ((F.col("week") - 1) * 7).cast("int"))).alias("starts_on"),
        F.count("*").alias("days"),
        F.greatest(F.sum("units"), F.lit(0)).alias("units"),
        F.coalesce(by_stock / 100, F.max("cents") / 100, F.min("regular_price")).alias("price"),
        F.min_by("stock", "date").alias("stock"),
        F.min("positions").alias("positions"),
        exact_sum(F.col("factor") * F.col("on_display") / F.col("all_weight")).alias("exposure"),
        (F.coalesce(F.sum("income"), F.lit(0)) / 100).alias("income"),
    )


def charged_prices(positions: DataFrame) -> DataFrame:
    """Each article's `current_price`: on its last priced day, the one with most stock behind it."""
    prices = (
        positions.where("cents IS NOT NULL")
        .groupBy(*ARTICLE, "priced_on", "cents")
        .agg(F.sum("on_hand").alias("stock"))
    )
    rank = F.row_number().over(
        Window.partitionBy(*ARTICLE).orderBy(F.desc("priced_on"), F.desc("stock"), "cents")
    )
    return (
        prices.withColumn("rank", rank)
        .where("rank = 1")
        .select(*ARTICLE, "priced_on", (F.col("cents") / 100).alias("current_price"))
    )
