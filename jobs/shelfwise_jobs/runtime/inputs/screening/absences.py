"""Runs of zero sales that cannot be chance: the store was shut, or the product was not on the shelf."""

from datetime import date

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import exact_sum, looked_up
from shelfwise_jobs.runtime.inputs.screening.peers import key_of
from shelfwise_jobs.runtime.tables.screens import Absence

_LEAST_UNITS = 30  # a run that lost fewer is left as demand: it matters little, and a rate is only estimated
_SURPRISE = 9.0  # minus the log of the run's probability, so about 1 in 8,000
_LUMPINESS = 0.3  # the negative binomial's overdispersion; it is high, so that true zeros are kept
_NEARBY = 6  # periods on each side of a run that give its expected rate
_SHORTEST_DAYS = 7  # shorter ones are closing days, which are part of an ordinary week
_INTERMITTENT = 0.25  # a series with more zeros than this outside the run is judged by its own share of them


def sold_by_day(absence: Absence, dated_by: str, rows: DataFrame) -> DataFrame:
    if absence.stock:
        rows = rows.where((F.col(absence.stock) > 0) | (F.col("units") > 0))
    # A return shows that the store was open.
    return rows.groupBy(*absence.by, dated_by).agg(
        exact_sum(F.abs("units")).alias("sold"), F.count("*").alias("rows")
    )


def stretches(absence: Absence, dated_by: str, periods: DataFrame) -> DataFrame:
    """A row for each series of `sold_by_day`, from which `worth_a_search` can tell how long it went without a sale.

    `gap` is in days, between two sales. It leaves out those within a block of eight days, which are too short.
    """
    day = F.unix_date(dated_by)
    sold_on = F.when(F.col("sold") > 0, day)
    blocks = periods.groupBy(*absence.by, F.shiftright(day, 3)).agg(
        F.count("*").alias("periods"),
        F.count(F.when(F.col("sold") == 0, 1)).alias("zeros"),
        *(F.min(day).alias("first"), F.min(sold_on).alias("first_sale")),
        *(F.max(day).alias("last"), F.max(sold_on).alias("last_sale")),
    )
    return _joined(blocks.withColumns({"_series": key_of(absence.by), "gap": F.lit(0)}))


def _joined(parts: DataFrame) -> DataFrame:
    previous = F.lag("last_sale").over(Window.partitionBy("_series").orderBy("first_sale"))
    return (
        parts.withColumn("gap", F.greatest("gap", F.col("first_sale") - previous - 1))
        .groupBy("_series")
        .agg(
            *(F.sum(name).alias(name) for name in ("periods", "zeros")),
            *(F.min(name).alias(name) for name in ("first", "first_sale")),
            *(F.max(name).alias(name) for name in ("last", "last_sale", "gap")),
        )
    )


def worth_a_search(parts: DataFrame, since: date) -> DataFrame:
    """Each daily `_series` whose `stretches` have room for a run that ends on or after `since`. Few have."""

    def if_late(end: str, days: Column) -> Column:
        return F.when(F.col(end) >= (since - date(1970, 1, 1)).days, days).otherwise(0)

    longest = F.greatest(
        "gap",
        if_late("first_sale", F.col("first_sale") - F.col("first")),
        if_late("last", F.col("last") - F.col("last_sale")),
    )
    series = _joined(parts.withColumn("gap", if_late("last", F.col("gap")))).where(longest >= _SHORTEST_DAYS)
    series = series.withColumn("length", F.least(longest, "zeros"))
    return series.where(F.coalesce(F.col("length") * _by_habit() >= _SURPRISE, F.lit(True))).select("_series")


def zero_runs(
    periods: DataFrame, absence: Absence, dated_by: str, step: int, among: DataFrame | None = None
) -> DataFrame:
    """The `by` columns, `_series`, `_first`, `_last` and `_expected` (units) of each such run in `sold_by_day`.

    The windows are slow, so give the series to search `among` where there are many.
    """
    periods = periods.withColumn("_series", key_of(absence.by)).withColumnRenamed(dated_by, "_day")
    if among is not None:
        periods = looked_up(periods, among, ["_series"])
    series, sold = Window.partitionBy("_series"), F.col("sold")
    ordered = series.orderBy("_day")
    per_row = F.round(sold / F.col("rows") * 1e6).cast("bigint")  # whole, so that its sums are exact
    periods = periods.withColumns(
        {
            "run": F.count(F.when(sold > 0, 1)).over(ordered),
            "before": F.avg(per_row).over(ordered.rowsBetween(-_NEARBY, -1)) / 1e6,
            "after": F.avg(per_row).over(ordered.rowsBetween(1, _NEARBY)) / 1e6,
            "periods": F.count("*").over(series),
            "zeros": F.count(F.when(sold == 0, 1)).over(series),
        }
    )
    runs = (
        periods.where(sold == 0)
        .groupBy(*absence.by, "_series", "run", "periods", "zeros")
        .agg(
            F.min("_day").alias("_first"),
            F.max("_day").alias("_last"),
            F.count("*").alias("length"),
            F.sum("rows").alias("_rows"),
            F.min_by(F.coalesce("before", F.lit(-1.0)), "_day").alias("before"),
            F.max_by(F.coalesce("after", F.lit(-1.0)), "_day").alias("after"),
        )
    )
    before, after = (F.when(F.col(side) >= 0, F.col(side)) for side in ("before", "after"))
    if not absence.at_ends:
        runs = runs.where(before.isNotNull() & after.isNotNull())
    runs = runs.withColumn("_expected", F.least(before, after) * F.col("_rows"))
    long_enough = F.datediff("_last", "_first") + step >= _SHORTEST_DAYS
    return runs.where(
        long_enough & (F.col("_expected") >= _LEAST_UNITS) & (F.col("length") * _surprise() >= _SURPRISE)
    ).select(*absence.by, "_series", "_first", "_last", "_expected", "_rows")


def _surprise() -> Column:
    """Minus the log of the chance that one period of the run sells nothing."""
    length = F.col("length")
    by_rate = F.log1p(_LUMPINESS * F.col("_expected") / length) / _LUMPINESS
    return F.when(by_rate.isNotNull(), F.least(by_rate, _by_habit()))


def _by_habit() -> Column:
    """The same by the series' other zeros, or null if it has few. It grows with the run's `length`."""
    length = F.col("length")
    share = (F.col("zeros") - length) / F.greatest(F.col("periods") - length, F.lit(1))
    return -F.log(F.when(share > _INTERMITTENT, share))


def within_runs(rows: DataFrame, runs: DataFrame, absence: Absence, dated_by: str) -> DataFrame:
    """`rows` with `_absent`, which is true for those in a run."""
    days = runs.select(
        "_series", F.explode(F.sequence("_first", "_last")).alias(dated_by), F.lit(True).alias("_absent")
    )
    rows = rows.withColumn("_series", key_of(absence.by))
    return looked_up(rows, days, ["_series", dated_by], outer=True).drop("_series")
