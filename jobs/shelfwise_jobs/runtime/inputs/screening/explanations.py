"""Clearing the outliers that have a cause: a promotion, a crowd, a wholesale trade or a deep markdown."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.inputs.screening.peers import SMALL_ORDER, Group, Norms, group_of, key_of
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Screen

_ELASTICITY, _PROMOTION = 4.0, 3.0  # generous: the most that a price cut and a flag are taken to explain
_RESPONSE = 2.0  # a very low price is a markdown if it sold this many times the usual
_STARTLING = 40  # a peak of this many times the usual is named even if other peaks excuse it
_HABIT = 5  # bulk orders in a table, from which they count as part of the trade


def unexplained(found: DataFrame, rows: DataFrame, table: Table, screen: Screen, norms: Norms) -> DataFrame:
    """Those of the outliers `found` among `rows` that stay implausible. An extreme value always does.

    Adds `_excused`, for a startling peak that only other peaks explain. They may all be the same mistake.
    """
    if screen.sales:
        return _unexplained_peaks(found, rows, table, screen, norms)
    found = found.withColumn("_excused", F.lit(False))
    if screen.today and (units := _group(table, "units")):
        cut = F.col(screen.column) < F.col("_usual")
        drew_buyers = F.coalesce(F.col("units") >= _RESPONSE * F.col("_sold"), F.lit(False))
        return (
            norms.beside(found, units, "_sold").where(F.col("_extreme") | ~(cut & drew_buyers)).drop("_sold")
        )
    return found


def has_wholesale(table: Table, screen: Screen, norms: Norms) -> bool:
    """Whether a table of order lines holds bulk orders as a habit."""
    if not screen.sales or table.key:
        return False
    bulk = norms.of(group_of(table, screen, screen.peers[0])).agg(F.sum("_bulk")).collect()[0][0]
    return (bulk or 0) >= _HABIT


def could_be_wholesale() -> Column:
    return (F.col("_usual") <= SMALL_ORDER) & ~F.col("_extreme")


def _group(table: Table, column: str) -> Group | None:
    screens = (screen for screen in table.plausibility.screens if screen.column == column)
    return next((group_of(table, screen, screen.peers[0]) for screen in screens), None)


def _unexplained_peaks(
    found: DataFrame, rows: DataFrame, table: Table, screen: Screen, norms: Norms
) -> DataFrame:
    """A peak stands if it is within the screen's gap of what some cause would lead one to expect."""
    assert screen.sales is not None
    columns, usual = [f"`{name}`" for name in found.columns], F.col("_usual")
    lift = F.lit(1.0)
    if prices := _group(table, "price"):
        found = norms.beside(found, prices, "_price")
        cut = F.col("_price") / F.when(F.col("price") > 0, F.col("price"))
        lift = F.greatest(lift, F.pow(F.least(F.coalesce(cut, lift), F.lit(4.0)), _ELASTICITY))
    if flags := [F.col(f"`{name}`") for name in rows.columns if name.startswith("promo_")]:
        lift = lift * F.when(F.greatest(F.lit(0.0), *flags) > 0, _PROMOTION).otherwise(1.0)
    expected = [usual * lift]
    if screen.sales.crowds:
        series, suspects = group_of(table, screen, screen.peers[0]), found
        for number, crowd in enumerate(screen.sales.crowds):
            found = found.join(_crowd(suspects, rows, table, series, crowd, norms), "_id", how="left")
            found = found.withColumnRenamed("_lift", f"_lift_{number}")
            expected.append(usual * F.col(f"_lift_{number}"))
        found = found.join(_echo(suspects, rows, table, series), "_id", how="left")
        expected.append(F.col("_echo"))
    beyond = F.col(screen.column) > F.col("_gap") * F.greatest(usual, *expected)
    fails = F.col("_extreme") | beyond
    startling = F.col(screen.column) > F.greatest(_STARTLING * usual, F.col("_gap") * usual * lift)
    return found.where(fails | startling).select(*columns, (~fails).alias("_excused"))


def _crowd(
    found: DataFrame, rows: DataFrame, table: Table, series: Group, crowd: tuple[str, ...], norms: Norms
) -> DataFrame:
    """By `_id`, `_lift`: the geometric mean, over the crowd's other rows that day, of sales over their usual."""
    assert table.observed_on is not None
    day = key_of([*crowd, table.observed_on]).alias("_day")
    peaks = found.select("_id", day).distinct()
    others = rows.where(F.col(series.column) > 0).select("*", day).join(peaks, "_day", how="left_semi")
    others = norms.beside(others, series, "_usual").withColumn(
        "_log", F.log(F.col(series.column) / F.col("_usual"))
    )
    days = others.groupBy("_day").agg(exact_sum("_log").alias("sum"), F.count("*").alias("rows"))
    own = others.join(peaks, ["_id", "_day"], how="left_semi").select("_id", "_day", "_log").distinct()
    lift = F.exp((F.col("sum") - F.col("_log")) / F.when(F.col("rows") > 1, F.col("rows") - 1))
    return own.join(days, "_day", how="inner").select("_id", lift.alias("_lift"))


def _echo(found: DataFrame, rows: DataFrame, table: Table, series: Group) -> DataFrame:
    """By `_id`, `_echo`: the series' most within a week of the peak, or of its date in another year."""
    assert table.observed_on is not None
    key, day = key_of(series.by).alias("_key"), F.to_date(table.observed_on)
    peaks = found.select("_id", key, day.alias("peak_day"))
    others = rows.select(
        key, F.col("_id").alias("other"), day.alias("day"), F.col(series.column).alias("sold")
    )
    apart = F.abs(F.datediff("day", "peak_day"))
    near = ((apart + 7) % 364 <= 14) & (F.col("other") != F.col("_id"))
    return (
        peaks.join(others, "_key", how="inner").where(near).groupBy("_id").agg(F.max("sold").alias("_echo"))
    )
