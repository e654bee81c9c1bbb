"""The job's one stage: each metric, analysed overall and in each segment."""

from functools import partial

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.impact.analysis import analyse
from shelfwise_jobs.impact.settings import ImpactSettings
from shelfwise_jobs.impact.tables import EFFECTS
from shelfwise_jobs.runtime.experiments.segments import by_segment
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import OVERALL

KEYS = ("metric", "segment")


def labelled_outcomes(run: Run[ImpactSettings]) -> DataFrame:
    return run["outcomes"].fillna({"metric": "value", "period": "after"})


def _compute(run: Run[ImpactSettings], _: Frames) -> Frames:
    outcomes = labelled_outcomes(run)
    # A million subjects' empty columns would still travel to the tasks.
    unused = [name for name in ("stratum", "covariate", "group_set") if not run.has("outcomes", name)]
    outcomes = by_segment(outcomes.drop(*unused, *(["store_id"] if "group_set" in unused else [])))
    inputs = {"outcomes": run.scope.apply(outcomes)}
    results = by_partition(run, "segments", KEYS, inputs, partial(_measure, run.settings), [EFFECTS])
    return results | {EFFECTS.name: run.keep(_holm(results[EFFECTS.name], outcomes))}


def _measure(settings: ImpactSettings, segment: Partition) -> PartitionResult:
    analysis = analyse(segment["outcomes"], settings.model)
    effects = analysis.effects.assign(adjusted_p_value=analysis.effects["p_value"])
    return PartitionResult({"effects": effects}, reason=" ".join(analysis.warnings))


def _holm(effects: DataFrame, outcomes: DataFrame) -> DataFrame:
    """Adjust each method's p-values for the metric's segments. Those held, or outside `--only`, count too."""
    is_part = F.col("segment") != OVERALL
    family = outcomes.groupBy("metric").agg(
        F.count_distinct(F.when(is_part, F.col("segment"))).alias("parts")
    )
    order = Window.partitionBy("metric", "method", "is_part").orderBy(F.asc_nulls_last("p_value"), "segment")
    return (
        effects.join(family, "metric", how="inner")
        .withColumn("is_part", is_part)
        .withColumn("step", F.col("p_value") * (F.col("parts") + 1 - F.row_number().over(order)))
        .withColumn("holm", F.least(F.max("step").over(order), F.lit(1.0)))
        .withColumn(
            "adjusted_p_value",
            F.when(is_part & F.isnotnull("p_value"), F.col("holm")).otherwise(F.col("p_value")),
        )
        .select(*EFFECTS.names)
    )


MEASURE = Stage(KEYS, (EFFECTS,), _compute)
