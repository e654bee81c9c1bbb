"""Runs of zero sales that cannot be chance: the store was shut, or the product was not on the shelf."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import exact_sum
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
    return rows.groupBy(*absence.by, F.col(dated_by).alias("_day")).agg(
        exact_sum(F.abs("units")).alias("sold"), F.count("*").alias("rows")
    )


def zero_runs(periods: DataFrame, absence: Absence, step: int) -> DataFrame:
    """The `by` columns, `_series`, `_first`, `_last` and `_expected` (units) of each such run in `sold_by_day`."""
    periods = periods.withColumn("_series", key_of(absence.by))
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
    share = (F.col("zeros") - length) / F.greatest(F.col("periods") - length, F.lit(1))
    by_habit = -F.log(F.when(share > _INTERMITTENT, share))
    return F.when(by_rate.isNotNull(), F.least(by_rate, by_habit))


def within_runs(rows: DataFrame, runs: DataFrame, absence: Absence, dated_by: str) -> DataFrame:
    """`rows` with `_absent`, which is true for those in a run."""
    days = runs.select(
        "_series", F.explode(F.sequence("_first", "_last")).alias(dated_by), F.lit(True).alias("_absent")
    )
    return (
        rows.withColumn("_series", key_of(absence.by))
        .join(days, ["_series", dated_by], how="left")
        .drop("_series")
    )
