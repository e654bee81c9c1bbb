"""Appendix A in Spark: from SKU-store-day rows to sales weights and each article's weekly time on display.

Weights are whole numbers until the last division, and quantities, which may be fractions, are summed exactly. So
no sum depends on row order.
"""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.clearance.demand.aggregate import BEST_DAY_DAYS, MOST_FILLED, PRICE_BAND
from shelfwise.influence import FEWEST_PEERS, SPARE_UNITS, TIMES
from shelfwise_jobs.runtime.engine.frames import exact_sum, looked_up, row_hash

ARTICLE = ["country", "article_id"]
POSITION = [*ARTICLE, "store_id", "size"]
GROUP = ["product_group", "season"]
_GROUP_STORE = ["country", *GROUP, "store_id"]
_CENTS = 2**40  # more than any price
_RUN = 16  # days, and a power of two


def week_of(day: Column | str) -> Column:
    """1 is the first week of the clearance whose `starts_on` is at hand."""
    return (F.floor(F.datediff(day, "starts_on") / 7) + 1).cast("bigint")


def _cents() -> Column:
    """A price of zero counts as unknown."""
    return F.when(F.col("price") > 0, F.floor(F.col("price") * 100 + 0.5).cast("bigint")).alias("cents")


def position_sums(daily: DataFrame, articles: DataFrame) -> DataFrame:
    """What `position_totals` needs of some of the days. `articles` carries its season's `starts_on`."""
    days = looked_up(daily, articles.select(*ARTICLE, "starts_on"), ARTICLE).withColumn("cents", _cents())
    sold, regular = F.greatest("units", F.lit(0.0)), F.col("date") < F.col("starts_on")
    regular_sold = F.when(regular, sold).otherwise(0.0)
    left = F.greatest(F.col("on_hand") - F.col("units"), F.lit(0.0))
    priced_on = F.when(F.isnotnull("cents"), F.col("date"))
    return days.groupBy(*POSITION).agg(
        exact_sum(regular_sold).alias("regular_units"),
        exact_sum(sold).alias("all_units"),
        F.max(regular_sold).alias("best_regular"),
        F.max(sold).alias("best"),
        F.count(F.when(regular, 1)).alias("regular_days"),
        F.min("date").alias("since"),
        F.max(F.least("date", F.date_sub("starts_on", 1))).alias("until"),
        F.round(F.max_by(left, "date"), 6).alias("on_hand"),
        F.max(priced_on).alias("priced_on"),
        F.count("*").alias("days_listed"),
        F.max("date").alias("latest"),
        F.count(F.when(F.col("units") == 0, 1)).alias("days_unsold"),
        # As `max_by`, which is several times slower in the embedded engine.
        (
            F.max((F.unix_date("date").cast("bigint") + 2**20) * _CENTS + F.col("cents") % _CENTS) % _CENTS
        ).alias("cents"),
    )


def position_totals(sums: DataFrame, articles: DataFrame) -> DataFrame:
    """Each size in each store: its sales, the days that it has rows for, and its last stock and price.

    The sales are evidence of its share of demand. So an article's best day counts for little more than the best
    of any other position, or than a fortnight of its own position's sales, and the days of its regular season
    that a position lacks count at that position's average.
    """
    positions = sums.groupBy(*POSITION).agg(
        *(exact_sum(name).alias(name) for name in ("regular_units", "all_units")),
        *(F.sum(name).alias(name) for name in ("regular_days", "days_listed", "days_unsold")),
        *(F.max(name).alias(name) for name in ("best_regular", "best", "until", "priced_on")),
        F.min("since").alias("since"),
        (F.datediff(F.max("latest"), F.min("since")) + 1).alias("days_spanned"),
        F.max_by("on_hand", "latest").alias("on_hand"),
        F.max_by("cents", "priced_on").alias("cents"),
    )
    positions = looked_up(positions, articles.select(*ARTICLE, *GROUP), ARTICLE)
    article = Window.partitionBy(*ARTICLE)
    spanned = F.datediff(F.max("until").over(article), F.min("since").over(article)) + 1
    filled = F.least(
        F.greatest(spanned / F.greatest("regular_days", F.lit(1)), F.lit(1.0)), F.lit(MOST_FILLED)
    )
    own = (F.col("all_units") - F.col("best")) * F.least(BEST_DAY_DAYS / F.col("days_listed"), F.lit(1.0))
    most = F.greatest(_capped("best", ARTICLE, "store_id", "size"), own)

    def without_excess(total: str, best: str) -> Column:
        return F.col(total) - F.greatest(F.col(best) - F.col("most"), F.lit(0.0))

    counted = {
        "regular_units": without_excess("regular_units", "best_regular") * F.col("filled"),
        "all_units": without_excess("all_units", "best"),
    }
    return (
        positions.withColumns({"most": most, "filled": filled})
        .withColumns(counted)
        .drop("best_regular", "best", "regular_days", "since", "until", "filled", "most")
    )


def _capped(column: str, peers: list[str], *ties: str) -> Column:
    """The library's `capped`: the largest value among enough `peers` is cut to a multiple of the next."""
    ranked = Window.partitionBy(*peers).orderBy(F.desc(column), *ties)
    next_largest = F.lead(column).over(ranked)
    enough = F.count("*").over(Window.partitionBy(*peers)) >= FEWEST_PEERS
    leads = F.row_number().over(ranked) == 1
    return F.when(leads & enough, F.least(column, TIMES * next_largest + SPARE_UNITS)).otherwise(
        F.col(column)
    )


def sales_weights(positions: DataFrame) -> DataFrame:
    """Adds alpha as `weight`: the article's size share times the group's store share, as `size_weight` times
    `store_weight` over `all_weight`. Half a unit is added to each, so that no size or store is ruled out."""

    def weight(whole: list[str], part: str) -> Column:
        any_regular = F.max("regular_units").over(Window.partitionBy(*whole)) > 0
        regular, every = (
            F.sum(F.rint(F.col(name) * 1000).cast("bigint")).over(Window.partitionBy(*whole, part))
            for name in ("regular_units", "all_units")
        )
        half_units = F.floor(F.when(any_regular, regular).otherwise(every) / 500).cast("bigint")
        return half_units + 1

    weighted = positions.withColumn("size_weight", weight(ARTICLE, "size"))
    weighted = weighted.withColumn("store_weight", weight(_GROUP_STORE[:-1], "store_id"))
    own, article = F.col("size_weight") * F.col("store_weight"), Window.partitionBy(*ARTICLE)
    total = F.sum(own).over(article)
    return weighted.withColumns(
        {"all_weight": total, "weight": own / total, "positions": F.count("*").over(article)}
    )


def article_days(daily: DataFrame, weights: DataFrame, key_sizes: DataFrame | None) -> DataFrame:
    """Each article's day over its stores' `daily` rows, with the weight of the positions `on_display` (equation 30)."""
    day, units = [*ARTICLE, "date"], F.col("units")
    moved = F.coalesce("price_test", F.lit(0.0)) if "price_test" in daily.columns else F.lit(0.0)
    offered = F.greatest("on_hand", "units")
    levels = daily.groupBy(*day, _cents()).agg(
        exact_sum(units).alias("units"),
        exact_sum("on_hand").alias("stock"),
        exact_sum(offered).alias("offered"),
        exact_sum(offered * moved).alias("moved"),
        F.count("*").alias("position_days"),
    )
    cents = F.col("cents")
    amounts = {
        "income": units * cents,
        "priced_stock": F.when(F.isnotnull(cents), F.col("offered")),
        "stock_value": F.col("offered") * cents,
        "stock_moved": F.when(F.isnotnull(cents), F.col("moved")),
    }
    days = (
        _banded_prices(levels.withColumns(amounts))
        .groupBy(*day)
        .agg(
            *(exact_sum(name).alias(name) for name in ("units", "stock", *amounts)),
            F.sum("position_days").alias("position_days"),
            F.max("cents").alias("cents"),
        )
    )
    return days.join(_display(daily, weights, key_sizes), day, how="inner")


def display_basis(weights: DataFrame, key_sizes: DataFrame | None) -> DataFrame:
    """For each article, a number that changes with anything that `article_days` takes from these two."""
    rows = weights if key_sizes is None else _with_key_sizes(weights, key_sizes)
    used = [
        name for name in ("store_id", "size", "size_weight", "store_weight", "is_key") if name in rows.columns
    ]
    hashes = rows.select(*ARTICLE, F.shiftright(row_hash(rows, *used), 24).alias("hash"))
    return hashes.groupBy(*ARTICLE).agg(F.sum("hash").alias("basis"))


def _with_key_sizes(positions: DataFrame, key_sizes: DataFrame) -> DataFrame:
    keys = key_sizes.select("product_group", "size").distinct().withColumn("is_key", F.lit(True))
    return looked_up(positions, keys, ["product_group", "size"], outer=True)


def _display(daily: DataFrame, weights: DataFrame, key_sizes: DataFrame | None) -> DataFrame:
    """Each article's weight that is `stocked` on a day, and `on_display`.

    A store that lacks a key size and sells none of the others has taken the article off display. Each run of days is
    one row with a bit for each day, so that the history is neither joined nor shuffled.
    """
    events = {"present": "on_hand > 0 OR units > 0", "empty": "on_hand = 0", "sold": "units > 0"}
    bit = f"shiftleft(1, unix_date(date) & {_RUN - 1})"
    runs = daily.groupBy(*POSITION, F.expr(f"unix_date(date) & -{_RUN} AS first")).agg(
        *(
            F.expr(f"bit_or(CASE WHEN {test} THEN {bit} ELSE 0 END) AS {name}")
            for name, test in events.items()
        )
    )
    shares = weights.withColumn("share", F.col("size_weight") * F.col("store_weight"))
    if key_sizes is None:
        runs = looked_up(runs, shares.select(*POSITION, "share"), POSITION).withColumn(
            "shown", F.col("present")
        )
    else:
        runs = looked_up(
            runs, _with_key_sizes(shares, key_sizes).select(*POSITION, "share", "is_key"), POSITION
        )
        rails = runs.groupBy(*ARTICLE, "store_id", "first").agg(
            F.expr("bit_or(CASE WHEN is_key THEN empty ELSE 0 END) & ~bit_or(sold) AS hidden"),
            F.collect_list(F.struct("present", "share")).alias("sizes"),
        )
        runs = rails.select(*ARTICLE, "first", "hidden", F.explode("sizes").alias("size")).selectExpr(
            *ARTICLE,
            "first",
            "size.present AS present",
            "size.share AS share",
            "size.present & ~hidden AS shown",
        )
    sums = runs.groupBy(*ARTICLE, "first").agg(
        *(
            F.expr(f"sum(share * (shiftright({name}, {day}) & 1)) AS {name}{day}")
            for name in ("present", "shown")
            for day in range(_RUN)
        )
    )
    days = ", ".join(
        f"named_struct('day', first + {day}, 'stocked', present{day}, 'on_display', shown{day})"
        for day in range(_RUN)
    )
    return sums.select(*ARTICLE, F.explode(F.expr(f"array({days})")).alias("each")).selectExpr(
        *ARTICLE,
        "date_from_unix_date(each.day) AS date",
        "each.stocked AS stocked",
        "each.on_display AS on_display",
    )


def _banded_prices(levels: DataFrame) -> DataFrame:
    """A price far from its article's stock-weighted median that day counts as that median.

    `levels` has a row for each article, day and price.
    """
    day = Window.partitionBy(*ARTICLE, "date")
    stock = F.rint(F.coalesce("priced_stock", F.lit(0.0)) * 1000).cast("bigint")
    upper_half = 2 * F.sum(stock).over(day.orderBy("cents")) >= F.sum(stock).over(day)
    levels = levels.withColumn("upper", F.when(upper_half, F.col("cents")))
    levels = levels.withColumn("median", F.min("upper").over(day))
    cents, median = F.col("cents"), F.col("median")
    far = (cents > PRICE_BAND * median) | (cents * PRICE_BAND < median)
    return levels.withColumns(
        {
            "stock_value": F.when(far, F.col("priced_stock") * median).otherwise(F.col("stock_value")),
            "cents": F.when(far, median).otherwise(cents),
        }
    )


def weekday_factors(article_days: DataFrame) -> DataFrame:
    """The second term of equation 29, by country. A weekday never observed counts as an average one."""
    daily = article_days.groupBy("country", "date").agg(
        F.greatest(exact_sum("units"), F.lit(0.0)).alias("units")
    )
    daily = daily.withColumn("units", _capped("units", ["country"], "date"))
    means = daily.groupBy("country", F.dayofweek("date").alias("weekday")).agg(
        (exact_sum("units") / F.count("*")).alias("mean")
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
    by_stock = F.when(exact_sum("priced_stock") > 0, exact_sum("stock_value") / exact_sum("priced_stock"))
    moved = F.when(exact_sum("priced_stock") > 0, exact_sum("stock_moved") / exact_sum("priced_stock"))
    return days.groupBy("country", "product_group", "article_id", "season", "week").agg(
        F.min(F.date_add("starts_on", ((F.col("week") - 1) * 7).cast("int"))).alias("starts_on"),
        F.count("*").alias("days"),
        F.greatest(exact_sum("units"), F.lit(0.0)).alias("units"),
        F.coalesce(by_stock / 100, F.max("cents") / 100, F.min("regular_price")).alias("price"),
        F.min_by("stock", "date").alias("stock"),
        F.min("positions").alias("positions"),
        exact_sum(F.col("factor") * F.col("on_display") / F.col("all_weight")).alias("exposure"),
        exact_sum(F.col("factor") * F.col("stocked") / F.col("all_weight")).alias("stocked"),
        F.sum("position_days").alias("position_days"),
        (F.coalesce(exact_sum("income"), F.lit(0.0)) / 100).alias("income"),
        F.coalesce(moved, F.lit(0.0)).alias("price_test"),
    )


def charged_prices(positions: DataFrame) -> DataFrame:
    """Each article's `current_price`: on its last priced day, the one with most stock behind it."""
    prices = (
        positions.where("cents IS NOT NULL")
        .groupBy(*ARTICLE, "priced_on", "cents")
        .agg(exact_sum("on_hand").alias("stock"))
    )
    rank = F.row_number().over(
        Window.partitionBy(*ARTICLE).orderBy(F.desc("priced_on"), F.desc("stock"), "cents")
    )
    return (
        prices.withColumn("rank", rank)
        .where("rank = 1")
        .select(*ARTICLE, "priced_on", (F.col("cents") / 100).alias("current_price"))
    )
