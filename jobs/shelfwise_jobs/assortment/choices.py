"""Till lines as choices: who took what, and who left with nothing, by store and week.

Week -1 is the seven days before the as-of date.
"""

from datetime import date

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.influence import TIMES
from shelfwise_jobs.runtime.engine.frames import exact_sum

_VISIT = ["store_id", "date", "customer_id", "basket_id"]
_CUSTOMER_WEEK = ["store_id", "week", "customer_id"]
_USUAL_LINES = 10  # from which a product has a usual quantity of its own
_USUAL_BUYERS = 5  # and those who must take its large lines, for them to be usual
_REGULAR_LINES = 3  # a quantity that this many lines reach is regular trade, such as a wholesale order


def week_of(day: Column, as_of: date) -> Column:
    return F.floor(F.datediff(day, F.lit(as_of)) / 7).cast("bigint")


def line_limits(transactions: DataFrame, products: DataFrame) -> DataFrame:
    """category, product_id, the `most` units that a line counts for, and the number of `lines` over that.

    The limit is a multiple of the product's third largest line, or of its category's if it has fewer. Only
    products with a line over their limit have a row.
    """
    sizes = _sizes(transactions, products)
    for peers in ("product_id", "category"):
        as_large = F.sum("lines").over(Window.partitionBy(peers).orderBy(F.desc("units")))
        sizes = sizes.withColumn(
            "regular", F.when((as_large >= _REGULAR_LINES) & (F.col("units") > 0), F.col("units"))
        )
        sizes = sizes.withColumn(f"by_{peers}", F.max("regular").over(Window.partitionBy(peers)))
    sizes = sizes.withColumn("most", TIMES * F.coalesce("by_product_id", "by_category"))
    over = sizes.where(F.abs("units") > F.col("most"))
    return over.groupBy("category", "product_id", "most").agg(F.sum("lines").alias("lines"))


def within_limits(transactions: DataFrame, limits: DataFrame) -> DataFrame:
    """Sales and returns cut to their `line_limits`, so that a mistyped line and its void still cancel."""
    lines = transactions.join(limits.select("product_id", "most"), "product_id", how="left")
    return lines.withColumn("units", F.greatest(F.least("units", "most"), -F.col("most"))).drop("most")


def bulk_limits(transactions: DataFrame, products: DataFrame, multiple: float) -> DataFrame:
    """As `line_limits`, with the `usual` units of a line, and the `units` in those over `most`.

    The usual is the product's median, or its category's if it has few lines, or only a few customers' large ones.
    """
    sizes = _sizes(transactions, products)
    sold = F.when(F.col("units") > 0, F.col("lines")).otherwise(0)
    for peers in ("product_id", "category"):
        everyone = Window.partitionBy(peers)
        sizes = sizes.withColumn(f"in_{peers}", F.sum(sold).over(everyone))
        so_far = F.sum(sold).over(everyone.orderBy("units"))
        sizes = sizes.withColumn(
            "upper", F.when((2 * so_far >= F.col(f"in_{peers}")) & (sold > 0), F.col("units"))
        )
        sizes = sizes.withColumn(f"by_{peers}", F.min("upper").over(everyone))
    buyers = F.count_distinct("customer_id") + F.count("*") - F.count("customer_id")
    large = transactions.where(F.col("units") > multiple).groupBy("product_id").agg(buyers.alias("buyers"))
    sizes = sizes.join(large, "product_id", how="left")
    wholesale = (F.col("by_product_id") > multiple * F.col("by_category")) & (F.col("buyers") < _USUAL_BUYERS)
    usual = F.when((F.col("in_product_id") < _USUAL_LINES) | wholesale, F.col("by_category")).otherwise(
        F.col("by_product_id")
    )
    sizes = sizes.withColumns({"usual": usual, "most": multiple * usual})
    return (
        sizes.where(F.col("units") > F.col("most"))
        .groupBy("category", "product_id", "usual", "most")
        .agg(F.sum("lines").alias("lines"), exact_sum(F.col("units") * F.col("lines")).alias("units"))
    )


def without_bulk(transactions: DataFrame, limits: DataFrame) -> DataFrame:
    """Lines over their `bulk_limits` as usual ones. So are such returns, so that an order and its void still cancel."""
    lines = transactions.join(limits.select("product_id", "usual", "most"), "product_id", how="left")
    units = F.when(F.abs("units") > F.col("most"), F.signum("units") * F.col("usual")).otherwise(
        F.col("units")
    )
    return lines.withColumn("units", units).drop("usual", "most")


def _sizes(transactions: DataFrame, products: DataFrame) -> DataFrame:
    return (
        transactions.groupBy("product_id", "units")
        .agg(F.count("*").alias("lines"))
        .join(products.select("product_id", "category"), "product_id", how="inner")
    )


def terms_of(rows: DataFrame) -> list[str]:
    """The columns that say on what terms a product was bought."""
    return [name for name in rows.columns if name == "price" or name.startswith("promo_")]


def _terms(rows: DataFrame) -> list[Column]:
    """For a group of purchases: the lowest price, and the most of each promotion."""
    return [
        (F.min if name == "price" else F.max)(F.when(F.col(f"`{name}`") > 0, F.col(f"`{name}`"))).alias(name)
        for name in terms_of(rows)
    ]


def net_lines(transactions: DataFrame, products: DataFrame, as_of: date) -> DataFrame:
    """A row for each product of each visit, with its net `units` and the number of `choices` it stands for.

    A return within the visit cancels the purchase. Lines with neither customer nor basket cannot be told
    apart or together, so each is a visit and a choice of its own.
    """
    loose = F.isnull("customer_id") & F.isnull("basket_id")
    lines = transactions.groupBy(*_VISIT, "product_id").agg(
        exact_sum("units").alias("units"),
        F.count(F.when(F.col("units") > 0, 1)).alias("sales"),
        *_terms(transactions),
    )
    return lines.join(products.select("product_id", "category"), "product_id", how="inner").select(
        *_VISIT,
        week_of(F.col("date"), as_of).alias("week"),
        "category",
        "product_id",
        "units",
        F.when(F.col("units") <= 0, 0).when(loose, F.col("sales")).otherwise(1).alias("choices"),
        *(f"`{name}`" for name in terms_of(lines)),
    )


def purchases(lines: DataFrame) -> DataFrame:
    """Purchases by customer, week and terms. Later returns scale down all of a product's units by one factor."""
    bought = F.when(F.col("units") > 1e-6, F.col("units"))
    kept = lines.groupBy("product_id").agg(
        F.greatest(exact_sum("units") / exact_sum(bought), F.lit(0.0)).alias("kept")
    )
    terms = [f"`{name}`" for name in terms_of(lines)]
    chosen = lines.where("choices > 0").groupBy("category", *_CUSTOMER_WEEK, "product_id", *terms)
    chosen_units = chosen.agg(
        F.sum("choices").cast("double").alias("visits"), exact_sum("units").alias("units")
    )
    return chosen_units.join(kept, "product_id", how="inner").select(
        "category",
        *_CUSTOMER_WEEK,
        "product_id",
        "visits",
        (F.col("units") * F.col("kept")).alias("units"),
        *terms,
    )


def count_visits(lines: DataFrame, *by: str, pooled: bool = False) -> DataFrame:
    """Visits that bought something, for each week in a store, and each customer unless they are `pooled`."""
    loose = F.isnull("customer_id") & F.isnull("basket_id")
    each = lines.where("choices > 0").groupBy(*by, *_VISIT, "week").agg(F.sum("choices").alias("choices"))
    customer = F.lit(None).cast("string") if pooled else F.col("customer_id")
    return each.groupBy(*by, "store_id", "week", customer.alias("customer_id")).agg(
        F.sum(F.when(loose, F.col("choices")).otherwise(1)).alias("visits")
    )


def daily_visits(lines: DataFrame) -> DataFrame:
    """store_id, week, date and the `visits` that bought something."""
    by_day = count_visits(lines.withColumn("day", F.col("date")), "day", pooled=True)
    return by_day.select("store_id", "week", F.col("day").alias("date"), "visits")


def no_purchases(visits: DataFrame, buying_visits: DataFrame, category_weeks: DataFrame) -> DataFrame:
    """Visits that bought nothing in a category, in the store-weeks that offered it.

    Where the visits name customers, they stay personal for those who have bought in the category.
    """
    keys = ["category", "store_id", "week"]
    buyers = buying_visits.where("customer_id IS NOT NULL").select("category", "customer_id").distinct()
    personal = visits.join(buyers, "customer_id", how="inner").join(category_weeks, keys, how="left_semi")
    everyone = visits.groupBy("store_id", "week").agg(F.sum("visits").alias("visits"))
    nobody = F.lit(None).cast("string").alias("customer_id")
    parts = [
        personal.select(*keys, "customer_id", "visits"),
        everyone.join(category_weeks, ["store_id", "week"], how="inner").select(*keys, nobody, "visits"),
        personal.select(*keys, nobody, (-F.col("visits")).alias("visits")),
        buying_visits.select(*keys, "customer_id", (-F.col("visits")).alias("visits")),
    ]
    ledger = parts[0].union(parts[1]).union(parts[2]).union(parts[3])
    left = ledger.groupBy(*keys, "customer_id").agg(F.sum("visits").cast("double").alias("visits"))
    return left.where("visits > 0").withColumns(
        {"product_id": F.lit(None).cast("string"), "units": F.lit(0.0)}
    )
