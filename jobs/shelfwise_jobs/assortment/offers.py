"""What each store had on offer each week: as recorded, or inferred from its sales."""

from datetime import date

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.assortment.choice.closures import SURPRISE
from shelfwise_jobs.assortment.choices import week_of
from shelfwise_jobs.runtime.engine.frames import exact_sum

OFFER = ["category", "store_id", "week", "product_id"]
_PAIR = ["category", "store_id", "product_id"]
_SURPRISE = 4.6  # expected sales at which selling none has a chance of 1%
_FEWEST_WEEKS = 4  # with sales, from which a product's rate and its noise are judged


def recorded_offers(availability: DataFrame, products: DataFrame, as_of: date) -> DataFrame:
    """The retailer's weeks may start on another weekday, so each goes to the week that holds its middle."""
    week = F.least(week_of(F.date_add("week_starts_on", 3), as_of), F.lit(-1))
    return availability.withColumn("week", week).join(products, "product_id", how="inner").select(*OFFER)


def stock_outs(listed: DataFrame, sales: DataFrame, visits: DataFrame) -> DataFrame:
    """The rows of `listed` (OFFER) in a run without sales that cannot be chance. `visits` is by store and week.

    If a product's n sales fell evenly over the store's visits, a run with the share s of those visits has none
    with probability (1 - s)^n. The log of that is divided by the dispersion of the weeks with sales. A product
    that sells in under half of its other weeks, as one does that lives on promotions, is not judged.
    """
    pair = Window.partitionBy(*_PAIR)
    weeks = (
        listed.join(visits.select("store_id", "week", "visits"), ["store_id", "week"], how="inner")
        .join(sales.select(*OFFER, F.col("visits").cast("bigint").alias("sold")), OFFER, how="left")
        .withColumn("run", F.count("sold").over(pair.orderBy("week")))
    )
    pairs = weeks.groupBy(*_PAIR).agg(
        F.count("*").alias("weeks"),
        F.count("sold").alias("selling"),
        F.sum("sold").alias("sales"),
        F.sum("visits").alias("all_visits"),
        F.sum(F.when(F.isnotnull("sold"), F.col("visits"))).alias("selling_visits"),
        exact_sum(F.col("sold") * F.col("sold") / F.col("visits")).alias("squares"),
    )
    empty = weeks.where("sold IS NULL")
    runs = empty.groupBy(*_PAIR, "run").agg(F.count("*").alias("length"), F.sum("visits").alias("missed"))
    dispersion = "greatest((squares * selling_visits / sales - sales) / greatest(selling - 1, 1), 1D)"
    absent = (
        runs.join(pairs.where(F.col("selling") >= _FEWEST_WEEKS), _PAIR, how="inner")
        .where("2 * selling >= weeks - length")
        .where(f"-sales * ln(1 - missed / all_visits) > {SURPRISE} * {dispersion}")
    )
    return empty.join(absent, [*_PAIR, "run"], how="left_semi").select(*OFFER)


def inferred_offers(sales: DataFrame, shut: DataFrame | None = None) -> DataFrame:
    """The weeks without a sale in which a product was probably there. `sales` is OFFER and `visits`.

    A spell without sales counts as on offer unless it is too long to be chance. Counting only the weeks of
    a sale would make every slow seller look certain to sell. The weeks in which a store was `shut` (store_id,
    week) do not lengthen a spell.
    """
    pairs = _pair_rates(sales)
    ends = pairs.select(*_PAIR, F.explode(F.array(F.col("born") - 1, F.col("ended") + 1)).alias("week"))
    marks = sales.select(*_PAIR, "week").union(ends)
    spells = marks.withColumn("next", F.lead("week").over(Window.partitionBy(*_PAIR).orderBy("week")))
    quiet = F.col("next") - F.col("week") - 1
    if shut is not None:
        closed = shut.select("store_id", F.col("week").alias("shut_week"))
        within = (F.col("shut_week") > F.col("week")) & (F.col("shut_week") < F.col("next"))
        spells = spells.where(quiet > 0).join(closed, "store_id", how="left")
        spells = spells.groupBy(*_PAIR, "week", "next").agg(F.count(F.when(within, 1)).alias("shut"))
        quiet = quiet - F.col("shut")
    chance = spells.join(pairs, _PAIR, how="inner").where((quiet > 0) & (quiet * F.col("rate") < _SURPRISE))
    weeks = F.explode(F.sequence(F.col("week") + 1, F.greatest(F.col("next") - 1, F.col("week") + 1)))
    return chance.select(*_PAIR, weeks.alias("week")).select(*OFFER)


def _pair_rates(sales: DataFrame) -> DataFrame:
    """Each product's weeks of life in the chain, and its weekly rate in each store that sells its category."""

    def summary(name: str, *by: str) -> DataFrame:
        return sales.groupBy(*by).agg(
            F.sum("visits").alias(f"{name}_sales"),
            F.min("week").alias(f"{name}_first"),
            F.max("week").alias(f"{name}_last"),
        )

    def weeks(name: str) -> str:
        return f"({name}_last - {name}_first + 1)"

    product_rate = f"(product_sales / {weeks('product')})"
    expected = f"({product_rate} * store_sales / category_sales)"
    return (
        summary("product", "category", "product_id")
        .join(summary("category", "category"), "category", how="inner")
        .join(summary("store", "category", "store_id"), "category", how="inner")
        .join(summary("pair", *_PAIR), _PAIR, how="left")
        .selectExpr(
            *_PAIR,
            "product_first AS born",
            f"IF((category_last - product_last) * {product_rate} < {_SURPRISE}, category_last, product_last) AS ended",
            # The pair's own rate, shrunk towards the chain's by the weight of one sale.
            f"coalesce((pair_sales + 1) / ({weeks('pair')} + 1 / {expected}), {expected}) AS rate",
        )
    )
