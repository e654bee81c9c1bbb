"""Prices within the usual limits that other evidence tells against: the product's whole history, or its cost."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.screening.peers import Norms, group_of, key_of
from shelfwise_jobs.runtime.inputs.screening.today import RECENT_DAYS
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Leap, Markup, Screen

_LEAST_HISTORY = _LEAST_MARKUPS = 3


def second_look(
    rows: DataFrame, outliers: DataFrame, table: Table, screen: Screen, norms: Norms
) -> DataFrame | None:
    """The rows that fail the screen's `also`, with the columns of `outliers`."""
    if screen.also is None:
        return None
    rows = rows.where(F.col(screen.column) > 0)
    if isinstance(screen.also, Leap):
        found = _leaps(rows, outliers, table, screen, screen.also, norms)
    else:
        found = _markups(rows, table, screen, screen.also, norms)
    found = found.withColumns({"_gap": F.lit(1.0), "_extreme": F.lit(False)})
    return found.select(*(f"`{name}`" for name in outliers.columns))


def _beyond(value: Column, leap: Leap, low: Column, high: Column) -> Column:
    far = value > leap.above * high
    return far | (value * leap.below < low) if leap.below else far


def _leaps(
    rows: DataFrame, outliers: DataFrame, table: Table, screen: Screen, leap: Leap, norms: Norms
) -> DataFrame:
    """The latest prices of all a product's series are left out of its history, so that none excuses another."""
    assert table.observed_on is not None
    group, usual = group_of(table, screen, screen.peers[0]), F.col("_usual")
    value, day = F.col(screen.column).cast("double"), F.col(table.observed_on)
    # Few products have any price that far from their median, and the others' rows are spared the windows.
    wide = norms.of(group).where(
        _beyond(F.col("_most"), leap, usual, usual) | _beyond(F.col("_least"), leap, usual, usual)
    )
    rows = rows.withColumn("_key", key_of(group.by)).join(wide.select("_key"), "_key", how="left_semi")
    rows = rows.join(outliers.select("_id", F.lit(True).alias("_outlier")).distinct(), "_id", how="left")
    peers = Window.partitionBy("_key")
    rows = rows.withColumn("_series", key_of(screen.today)).withColumns(
        {"_last": F.max(day).over(Window.partitionBy("_series")), "_end": F.max(day).over(peers)}
    )
    latest = (day == F.col("_last")) & (F.datediff("_end", "_last") <= RECENT_DAYS)
    earlier = F.when(~latest & F.isnull("_outlier"), value)
    rows = rows.withColumns(
        {
            "_low": F.min(earlier).over(peers),
            "_high": F.max(earlier).over(peers),
            "_count": F.count(earlier).over(peers),
        }
    )
    low, high = F.col("_low"), F.col("_high")
    found = rows.where(latest & (F.col("_count") >= _LEAST_HISTORY) & _beyond(value, leap, low, high))
    if flags := [F.col(f"`{name}`") for name in rows.columns if name.startswith("promo_")]:
        found = found.where((value > high) | (F.greatest(F.lit(0.0), *flags) <= 0))
    return found.withColumns(
        {
            "_usual": F.when(value > high, high).otherwise(low),
            "_what": F.when(value > high, "the highest earlier price").otherwise("the lowest earlier price"),
        }
    )


def _markups(rows: DataFrame, table: Table, screen: Screen, markup: Markup, norms: Norms) -> DataFrame:
    group, value = group_of(table, screen, screen.peers[0]), F.col(screen.column).cast("double")
    rows = norms.beside(rows.where(F.col(markup.cost) > 0), group, "_usual")
    multiple = value / F.when(F.col(markup.cost) > 0, F.col(markup.cost))
    rows = rows.withColumns({"_key": key_of(group.by), "_multiple": multiple})
    usual = rows.groupBy("_key").agg(F.median("_multiple").alias("_markup"), F.count("*").alias("_count"))
    return (
        rows.join(usual.where(F.col("_count") >= _LEAST_MARKUPS), "_key", how="inner")
        .where(value > markup.above * F.col("_usual"))
        .where(F.col("_multiple") > markup.times * F.col("_markup"))
        .withColumn("_what", F.lit(f"its cost does not explain it and {screen.peers[0].what}"))
    )
