"""What came of published decisions: an experiment's outcomes, the track record, and forecasts beside what sold."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.scope import Scope
from shelfwise_jobs.runtime.engine.frames import conform, exact_sum, head, totals
from shelfwise_jobs.runtime.experiments.periods import latest
from shelfwise_jobs.runtime.experiments.record import gain_record
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.inputs.intake import admit
from shelfwise_jobs.runtime.request import Request
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import SQL_TYPES
from shelfwise_jobs.runtime.tables.system import GAIN_RECORD, OUTCOMES, OVERALL, drift_table
from shelfwise_jobs.runtime.warehouse.ledger import recorded
from shelfwise_jobs.runtime.warehouse.publishing import publish, stamped

_CHANCE = 3.0  # Poisson standard deviations
_SHOWN = 100


@dataclass(frozen=True)
class Followed:
    """`table` is where the outcomes are: an input of the impact job."""

    table: str
    outcomes: int
    partitions: int
    drifted: int
    worst: pd.DataFrame  # the first rows of `drift`, largest miss first
    record: pd.DataFrame = field(
        default_factory=pd.DataFrame
    )  # of `gain_record`: whole runs, the latest first


def follow_up(run: Run[Any], request: Request) -> Followed:
    """Publish `outcomes`, `gain_record` and `drift` for the decisions made before the run's date."""
    job, warehouse = request.job, run.warehouse
    assert warehouse is not None
    if (spec := job.experiment) is None:
        raise InputError(f"The {job.name} job makes no decisions to follow up.")
    published = warehouse.read(job.name, job.headline.name)
    if published is None or (decisions := published.where(F.col("as_of") < run.as_of)).isEmpty():
        raise InputError(
            f"{warehouse.tables} has no {job.name} decisions from before {run.as_of}. Give a later --as-of."
        )
    if "tax_rate" not in decisions.columns:  # format 1 has none
        decisions = decisions.withColumn("tax_rate", F.lit(0.0))
    lacking = (column for column in job.headline.columns if column.name not in decisions.columns)
    decisions = decisions.select("*", *(F.lit(None).cast(SQL_TYPES[c.kind]).alias(c.name) for c in lacking))
    intake = admit(run, request)
    with recorded(run, "outcomes", intake.versions) as entry:
        with run.console.stage("observe"):
            observed, design = spec.observe(run, decisions), run.keep(_design(spec, decisions))
            rows = observed.outcomes.join(design, "cluster_id", how="left")
            columns = [
                F.col(name) if name in rows.columns else F.lit(None).alias(name) for name in OUTCOMES.names
            ]
            outcomes = run.keep(conform(rows.select(*columns), OUTCOMES))
            lines = spec.settle(run, decisions).join(design, "cluster_id", how="left")
            record = run.keep(gain_record(run, lines, spec.measure))
            drift = run.keep(_drift(observed.forecasts, job.optimize.keys, run.settings.drift_tolerance))
        with run.console.stage("publish"), warehouse.locked():
            publish(run, warehouse, {GAIN_RECORD.name: record, "drift": drift}, Scope(), rerun=True)
            # Outcomes run from the experiment's start, so the new ones supersede those of every date.
            warehouse.replace(job.name, OUTCOMES.name, stamped(run, outcomes), "as_of IS NOT NULL")
        entry.close("done")
    counts = totals(drift, partitions=F.count("*"), drifted=F.count(F.when(F.col("drifted"), 1)))
    worst = head(
        drift.where("drifted"), _SHOWN, F.abs(F.col("actual") - F.col("forecast")).desc(), *job.optimize.keys
    )
    address = warehouse.address(job.name, OUTCOMES.name)
    runs = head(record.where(F.col("segment") == OVERALL), _SHOWN, F.desc("decided_on"), "currency")
    return Followed(address, outcomes.count(), int(counts["partitions"]), int(counts["drifted"]), worst, runs)


def _design(spec: ExperimentSpec, decisions: DataFrame) -> DataFrame:
    """Each cluster's stratum, which is the job's usual one if the assignment gave none, and any set of groups."""
    usual = F.concat_ws(" / ", *spec.strata) if spec.strata else F.lit(None).cast("string")
    labels = [F.min(F.coalesce("stratum", usual)).alias("stratum")]
    labels += [F.min("group_set").alias("group_set")] if spec.between_sets else []
    return latest(decisions.where("cluster_id IS NOT NULL"), "cluster_id").groupBy("cluster_id").agg(*labels)


def _drift(forecasts: DataFrame, keys: tuple[str, ...], tolerance: float) -> DataFrame:
    """A miss is drift if it exceeds both the tolerance and three Poisson standard deviations."""
    sums = (
        forecasts.where("forecast IS NOT NULL")
        .groupBy(*keys)
        .agg(*(exact_sum(name).alias(name) for name in ("forecast", "actual")))
    )
    forecast, miss = F.col("forecast"), F.col("actual") - F.col("forecast")
    drifted = F.abs(miss) > F.greatest(
        tolerance * forecast, _CHANCE * F.sqrt(F.greatest(forecast, F.lit(1.0)))
    )
    return conform(
        sums.withColumns({"error": F.when(forecast > 0, miss / forecast), "drifted": drifted}),
        drift_table(keys),
    )
