"""What an implausible price does to today's price, when it is the latest of its series."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.screening.peers import key_of
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Screen

RECENT_DAYS = 28  # a series that ended longer before its product's last row has no price today


def with_todays_price(found: DataFrame, rows: DataFrame, table: Table, screen: Screen) -> DataFrame:
    """Adds `_confirmed` and `_in_doubt` to the implausible prices `found` among `rows`.

    Where the latest price of a series is implausible, the price before it may or may not still stand. It is
    confirmed if the bad value is that price with its decimal point slipped by two places, or if the product is still
    at that price elsewhere. Otherwise today's price is in doubt. A price found only at a `_second_look` is near
    enough to be meant, so nothing confirms the one before it.
    """
    assert table.observed_on is not None
    keys = {
        "_series": key_of(screen.today),
        "_product": key_of(screen.holds),
        "_day": F.col(table.observed_on),
    }
    columns, value = [f"`{name}`" for name in found.columns], F.col(screen.column)
    found = found.withColumns(keys)
    good = (
        rows.where(value > 0)
        .withColumns(keys)
        .join(found.select("_product"), "_product", how="left_semi")
        .join(found.select("_id"), "_id", how="left_anti")
    )
    last = good.groupBy("_product", "_series").agg(
        F.max("_day").alias("_last_day"), F.max_by(value, "_day").alias("_last_price")
    )
    elsewhere = last.groupBy("_product", "_last_price").agg(F.max("_last_day").alias("_still_on"))
    ends = last.groupBy("_product").agg(F.max("_last_day").alias("_end"))
    found = (
        found.join(last, ["_product", "_series"], how="left")
        .join(elsewhere, ["_product", "_last_price"], how="left")
        .join(ends, "_product", how="left")
    )
    before, day = F.col("_last_price"), F.col("_day")
    latest = F.coalesce((day > F.col("_last_day")), F.lit(True))
    latest &= F.coalesce(F.datediff("_end", "_day") <= RECENT_DAYS, F.lit(True))
    meant = F.when(value > before, value / 100).otherwise(value * 100)
    slipped, changed = F.abs(meant - before) < 0.005, meant.between(before / 2, before * 2)
    confirmed = F.coalesce(slipped | (~changed & (F.col("_still_on") >= day)), F.lit(False))
    confirmed &= ~F.col("_second_look")
    return found.select(
        *columns,
        F.when(latest & confirmed, before).alias("_confirmed"),
        (latest & ~confirmed).alias("_in_doubt"),
    )
