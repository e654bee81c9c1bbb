"""When an experiment ran, the equal spans of time to compare it with, and the layout of its outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import OUTCOMES

PERIODS = ("after", "before", "earlier")


@dataclass(frozen=True)
class Experiment:
    """The latest experiment among a job's decisions. With none, it has no rows and no length."""

    decisions: DataFrame  # those with an arm, of every run within it
    first_run: date
    last_run: date
    stop: date  # the first day that no longer belongs to it


def latest(decisions: DataFrame, *keys: str) -> DataFrame:
    """The rows of the last run that decided each value of `keys`."""
    order = Window.partitionBy(*keys).orderBy(F.desc("as_of"), F.desc("run_id"))
    return decisions.withColumn("recency", F.rank().over(order)).where("recency = 1").drop("recency")


def find_experiment(run: Run[Any], decisions: DataFrame, *cluster: str) -> Experiment:
    """The latest experiment. One ends when a cluster changes arm, or a run decides its clusters with no arms."""
    armed = decisions.where(F.isnotnull("arm"))
    arms = (
        decisions.join(armed.select(*cluster).distinct(), list(cluster), how="left_semi")
        .groupBy(*cluster, "as_of")
        .agg(F.max("arm").alias("arm"))
    )
    so_far = Window.partitionBy(*cluster).orderBy("as_of").rowsBetween(Window.unboundedPreceding, -1)
    dates = (
        arms.withColumn("switched", F.col("arm") != F.last("arm", ignorenulls=True).over(so_far))
        .groupBy("as_of")
        .agg(F.count("arm").alias("armed"), F.count(F.when(F.col("switched"), 1)).alias("switched"))
        .orderBy("as_of")
    )
    first = last = stop = run.as_of
    running = False
    for day, with_arm, switched in dates.collect():
        if with_arm:
            if switched or not running:
                first = day
            last, stop = day, run.as_of
        elif running:
            stop = day
        running = with_arm > 0
    if armed.where(F.col("as_of") < first).take(1):
        run.note(f"The arms were drawn anew on {first}, so only the experiment since then is measured.")
    return Experiment(armed.where(F.col("as_of") >= first), first, last, stop)


def dates_covered(run: Run[Any], sales: DataFrame) -> tuple[date, date]:
    """The first `date` of sales, and the day after the last. Dates that share a weekday stand for weeks."""
    first, last, weekdays = sales.agg(
        F.min("date"), F.max("date"), F.count_distinct(F.dayofweek("date"))
    ).collect()[0]
    if weekdays == 1 and first < last:
        return first, last + timedelta(7 if last + timedelta(7) <= run.as_of else 0)
    return first, last + timedelta(1)


def equal_windows(
    run: Run[Any], experiment: Experiment, covered: tuple[date, date], horizon_weeks: int
) -> DataFrame:
    """`period`, `opens` and `closes` (exclusive): the experiment's whole weeks, and as many before and earlier.

    A window that the sales do not cover is left out, since it would read as one of low sales.
    """
    start = experiment.first_run
    stop = min(experiment.stop, covered[1], experiment.last_run + timedelta(weeks=horizon_weeks))
    length = timedelta(weeks=max(0, (stop - start).days // 7))
    windows = []
    for back, period in enumerate(PERIODS if length else ()):
        opens = start - back * length
        if opens >= covered[0]:
            windows.append((period, opens, opens + length))
        else:
            run.note(f'The sales do not go back to {opens}, so there is no period "{period}".')
    if not length and start < run.as_of:
        run.note(
            f"The sales hold no whole week since the experiment began on {start}, so it has no outcomes."
        )
    return run.spark.createDataFrame(windows, "period string, opens date, closes date")


def within_window() -> Column:
    """Whether `date` lies from `opens` to before `closes`."""
    return (F.col("date") >= F.col("opens")) & (F.col("date") < F.col("closes"))


def since_decided(decisions: DataFrame, sales_end: date, horizon_weeks: int) -> DataFrame:
    """Adds the window of sales that each decision has seen, and the share of its horizon that has `passed`."""
    days = F.least(F.datediff(F.lit(sales_end), "as_of"), F.lit(7 * horizon_weeks))
    return decisions.withColumns(
        {"opens": F.col("as_of"), "closes": F.date_add("as_of", days), "passed": days / (7 * horizon_weeks)}
    ).where("passed > 0")


def same_price(one: str, other: str) -> Column:
    return F.abs(F.col(one) - F.col(other)) < 0.005


def share(part: Column | str, whole: Column | str) -> Column:
    """Empty where the whole is nothing."""
    part, whole = (F.col(value) if isinstance(value, str) else value for value in (part, whole))
    return part / F.when(whole > 0, whole)


def as_outcomes(subjects: DataFrame, metrics: Sequence[str]) -> DataFrame:
    """Rows of OUTCOMES from a frame with a column for each metric. An empty value gives no row."""
    values = F.array(
        *(
            F.struct(F.lit(name).alias("metric"), F.col(name).cast("double").alias("value"))
            for name in metrics
        )
    )
    rows = subjects.withColumn("measured", F.explode(values)).select("*", "measured.metric", "measured.value")
    return rows.where(F.isnotnull("value")).select(*(name for name in OUTCOMES.names if name in rows.columns))
