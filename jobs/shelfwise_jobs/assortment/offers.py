"""What each store had on offer each week: as recorded, or inferred from its sales."""

from datetime import date

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.assortment.choices import week_of

OFFER = ["category", "store_id", "week", "product_id"]
_PAIR = ["category", "store_id", "product_id"]
_SURPRISE = 4.6  # expected sales at which selling none has a chance of 1%


def recorded_offers(availability: DataFrame, products: DataFrame, as_of: date) -> DataFrame:
    """The retailer's weeks may start on another weekday, so each goes to the week that holds its middle."""
    week = F.least(week_of(F.date_add("week_starts_on", 3), as_of), F.lit(-1))
    return availability.withColumn("week", week).join(products, "product_id", how="inner").select(*OFFER)


def inferred_offers(sales: DataFrame) -> DataFrame:
    """The weeks without a sale in which a product was probably there. `sales` is OFFER and `visits`.

    A spell without sales counts as on offer unless it is too long to be chance. Counting only the weeks of
    a sale would make every slow seller look certain to sell.
    """
    pairs = _pair_rates(sales)
    ends = pairs.select(*_PAIR, F.explode(F.array(F.col("born") - 1, F.col("ended") + 1)).alias("week"))
    marks = sales.select(*_PAIR, "week").union(ends)
    spells = marks.withColumn("next", F.lead("week").over(Window.partitionBy(*_PAIR).orderBy("week")))
    quiet = F.col("next") - F.col("week") - 1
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
