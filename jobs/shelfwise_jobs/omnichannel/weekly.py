"""Adding up sales lines into one row for each product, zone, channel and week."""

from collections.abc import Collection

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import exact_sum

_KEY = ["product_id", "zone_id", "channel", "week"]
_SPAN, _PARTS = 10**13, 10**4  # of a ranked price: its room, and its parts to a unit of money


def to_weeks(sales: DataFrame, given: Collection[str]) -> DataFrame:
    """The `weeks` of `fit_category`. `given` names the optional columns that the retailer has.

    Returns lower the units. The price is weighted by units sold, and every other column by line.
    """
    priced = F.coalesce(F.col("price") > 0, F.lit(False))
    # A row that sold nothing may have no price, and still says how long the shelf was empty.
    sales = sales.where(priced | (F.isnotnull("in_stock") & (F.col("units") == 0)))
    averaged = _averaged(sales.columns, given)
    sums = [F.count("*").alias("lines"), exact_sum("units").alias("units")]
    sums.append(exact_sum(F.greatest("units", F.lit(0.0))).alias("sold"))
    for at, value in enumerate(averaged.values()):
        sums += [exact_sum(value).alias(f"sum{at}"), F.count(value).alias(f"count{at}")]
    if stated := "regular_price" in averaged:
        regular = averaged["regular_price"]
        latest = _ranked(F.unix_date("date"), regular)
        sums += [F.min(regular).alias("least"), F.max(regular).alias("most"), F.max(latest).alias("latest")]
    by_price = sales.withColumn("price", F.when(priced, F.col("price"))).groupBy(*_KEY, "price").agg(*sums)

    lines = F.when(F.isnotnull("price"), F.col("lines"))
    paid = F.when(exact_sum("sold") > 0, exact_sum(F.col("sold") * F.col("price")) / exact_sum("sold"))
    share = F.max(lines) / F.sum(lines)
    commonest = F.when(share >= 0.5, _price_of(F.max(_ranked(F.col("lines"), F.col("price")))))
    commonest = F.when(F.min("price") == F.max("price"), F.min("price")).otherwise(commonest)
    columns = {
        "units": F.greatest(exact_sum("units"), F.lit(0.0)),
        "price": F.when(F.min("price") == F.max("price"), F.min("price")).otherwise(
            F.coalesce(paid, F.max("price"))
        ),
        "commonest_share": share,
    }
    for at, name in enumerate(averaged):
        columns[name] = F.when(F.sum(f"count{at}") > 0, exact_sum(f"sum{at}") / F.sum(f"count{at}"))
    if stated:
        # Where tickets differ, the regular price is their mean, and so must be the price that it is compared with.
        by_line = exact_sum(lines * F.col("price")) / F.sum(lines)
        commonest = F.when(F.min("least") < F.max("most"), by_line).otherwise(commonest)
        columns["last_regular_price"] = _price_of(F.max("latest"))
    columns["commonest_price"] = commonest
    return by_price.groupBy(*_KEY).agg(*(value.alias(name) for name, value in columns.items()))


def _ranked(rank: Column, price: Column) -> Column:
    """One integer that sorts by rank and then price. The maximum of a struct takes the embedded engine gigabytes."""
    return F.least(rank, F.lit(900_000)).cast("bigint") * _SPAN + F.rint(price * _PARTS).cast("bigint")


def _price_of(ranked: Column) -> Column:
    return (ranked % _SPAN).cast("double") / _PARTS


def _averaged(columns: list[str], given: Collection[str]) -> dict[str, Column]:
    """Each line's value, or null where it is not known."""
    values = {}
    for name in columns:
        value = F.col(f"`{name}`")
        if name.startswith("promo_") or (name == "price_test" and name in given):
            values[name] = F.coalesce(value, F.lit(0.0))
        elif name.startswith("competitor_") or (name in ("regular_price", "unit_cost") and name in given):
            values[name] = F.when(value > 0, value)
        elif name == "in_stock" and name in given:
            values[name] = value
    return values
