"""When an experiment ran, the equal spans of time to compare it with, and the layout of its outcomes."""

from collections.abc import Mapping, Sequence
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

    @property
    def began(self) -> Column:
        """Whether a decision is of its first run. By a later one, treatment has made the arms differ."""
        return F.isnotnull("arm") & (F.col("as_of") == self.first_run)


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
    # Runs can name a cluster differently, as when products gain a category, and a subject must have one.
    names = latest(armed, *cluster).groupBy(*cluster).agg(F.min("cluster_id").alias("cluster_id"))
    within = armed.where(F.col("as_of") >= first).drop("cluster_id").join(names, list(cluster), how="inner")
    return Experiment(within, first, last, stop)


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


def since_decided(decisions: DataFrame, sales_end: date | Column, horizon_weeks: int) -> DataFrame:
    """Adds the window of sales that each decision has seen, and the share of its horizon that has `passed`."""
    days = F.least(F.datediff(F.lit(sales_end), "as_of"), F.lit(7 * horizon_weeks))
    return decisions.withColumns(
        {"opens": F.col("as_of"), "closes": F.date_add("as_of", days), "passed": days / (7 * horizon_weeks)}
    ).where("passed > 0")


def with_replacement(decisions: DataFrame, *keys: str) -> DataFrame:
    """Adds `replaced_on`: the date of the next run that decided the same `keys`, if there was one."""
    return decisions.withColumn(
        "replaced_on", F.lead("as_of").over(Window.partitionBy(*keys).orderBy("as_of"))
    )


def in_force() -> Column:
    """Whether the decision stood on `date`."""
    return (F.col("date") >= F.col("as_of")) & F.coalesce(F.col("date") < F.col("replaced_on"), F.lit(True))


def every_run(
    decisions: DataFrame, experiment: Experiment, covered: tuple[date, date], horizon_weeks: int
) -> DataFrame:
    """`since_decided` for every run that the sales go back to. One that is `tested` stops with its experiment."""
    end = F.when(experiment.began, F.lit(min(experiment.stop, covered[1]))).otherwise(F.lit(covered[1]))
    seen = since_decided(decisions.where(F.col("as_of") >= covered[0]), end, horizon_weeks)
    return seen.withColumn("tested", experiment.began)


def same_price(one: str, other: str) -> Column:
    return F.abs(F.col(one) - F.col(other)) < 0.005


def share(part: Column | str, whole: Column | str) -> Column:
    """Empty where the whole is nothing."""
    part, whole = (F.col(value) if isinstance(value, str) else value for value in (part, whole))
    return part / F.when(whole > 0, whole)


def as_outcomes(
    subjects: DataFrame, metrics: Sequence[str], covariates: Mapping[str, Column] | None = None
) -> DataFrame:
    """Rows of OUTCOMES from a frame with a column for each metric. An empty value gives no row."""
    values = F.array(
        *(
            F.struct(F.lit(name).alias("metric"), F.col(name).cast("double").alias("value"))
            for name in metrics
        )
    )
    rows = subjects.withColumn("measured", F.explode(values)).select("*", "measured.metric", "measured.value")
    if covariates:
        each = (F.when(F.col("metric") == name, value.cast("double")) for name, value in covariates.items())
        rows = rows.withColumn("covariate", F.coalesce(*each))
    return rows.where(F.isnotnull("value")).select(*(name for name in OUTCOMES.names if name in rows.columns))
