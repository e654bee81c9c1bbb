"""The job's one stage: each metric, analysed overall and in each segment."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.impact.analysis import analyse
from shelfwise_jobs.impact.settings import ImpactSettings
from shelfwise_jobs.impact.tables import EFFECTS, OVERALL
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.stages import partitioned_stage

KEYS = ("metric", "segment")


def labelled_outcomes(run: Run[ImpactSettings]) -> DataFrame:
    return run["outcomes"].fillna({"metric": "value", "period": "after"})


def _inputs(run: Run[ImpactSettings], _: Frames) -> Frames:
    outcomes = labelled_outcomes(run)
    overall = outcomes.withColumn("segment", F.lit(OVERALL))
    return {"outcomes": run.scope.apply(overall.unionByName(outcomes.where("segment IS NOT NULL")))}


def _measure(settings: ImpactSettings, segment: Partition) -> PartitionResult:
    analysis = analyse(segment["outcomes"], settings.model)
    return PartitionResult({"effects": analysis.effects}, reason=" ".join(analysis.warnings))


MEASURE = partitioned_stage("segments", KEYS, (EFFECTS,), _inputs, _measure)
