"""The two arms of an experiment. The control arm keeps today's decisions, and records what was recommended."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.job import Frames, Job
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.tables.screens import Plausibility
from shelfwise_jobs.runtime.tables.system import ARMS

CONTROL_REASON = "Control arm of an experiment: today's decision stays."
_ARM = Column("arm", "text", "In an experiment.", blanks=True, one_of=ARMS)
_CLUSTER = Column("cluster_id", "text", "In an experiment, what was assigned as a whole.", blanks=True)
_RECOMMENDED = Column("recommended_price", "money", "Differs from `price` only in a control arm.", above=0)


def with_experiment(job: Job, spec: ExperimentSpec) -> Job:
    """The job with an `assignment` input, and with the columns that `apply_arms` adds to its headline table."""
    assignment = Table(
        "assignment",
        "An experiment's arms, as `shelfwise experiment` writes them. Whatever has no row is decided as usual.",
        (
            *(Column(name, "text", "The cluster.") for name in spec.cluster),
            replace(_ARM, doc="Its arm.", blanks=False),
        ),
        key=spec.cluster,
        optional=True,
        plausibility=Plausibility(mentions={name: _list_of(job, name) for name in spec.cluster}),
    )
    added = (_ARM, _CLUSTER, _RECOMMENDED) if "price" in job.headline.names else (_ARM, _CLUSTER)
    return replace(job.with_columns(*added), inputs=(*job.inputs, assignment), experiment=spec)


def apply_arms(run: Run[Any], job: Job, frames: Frames) -> Frames:
    """The optimise stage's tables, with each decision's arm, and with today's prices in the control arm.

    A job that decides quantities holds its control arm itself, because the arms share the supply.
    """
    if (spec := job.experiment) is None:
        return frames
    decisions = _with_arms(run, spec, frames[job.headline.name])
    if "price" in job.headline.names:
        decisions = _keep_todays_prices(decisions, spec)
    control = run["assignment"].where("arm = 'control'")
    treated = {
        name: frames[name].join(control, list(spec.cluster), how="left_anti")
        for name in frames.keys() & spec.treated_only
    }
    return frames | treated | {job.headline.name: decisions}


def _list_of(job: Job, column: str) -> str:
    return next((f"{table.name}.{column}" for table in job.inputs if column in table.names), "")


def _with_arms(run: Run[Any], spec: ExperimentSpec, decisions: DataFrame) -> DataFrame:
    if not run.has("assignment"):
        return decisions.withColumns(dict.fromkeys(["arm", "cluster_id"], F.lit(None).cast("string")))
    arms = run["assignment"].withColumn("cluster_id", F.concat_ws(" / ", *spec.cluster))
    decisions = decisions.join(arms, list(spec.cluster), how="left")
    clusters = decisions.select(*spec.cluster, "arm").distinct()
    counts = {row[0]: row[1] for row in clusters.groupBy("arm").count().collect()}
    treated, control, others = (counts.get(arm, 0) for arm in (*ARMS, None))
    run.note(
        f"Experiment: {treated:,} clusters are treated, {control:,} keep today's decisions, and {others:,} have no arm."
    )
    return decisions


def _keep_todays_prices(decisions: DataFrame, spec: ExperimentSpec) -> DataFrame:
    todays = {name: F.lit(None) for name in spec.treated_only if name in decisions.columns}
    todays |= {"price": F.col("current_price"), "reason": F.lit(CONTROL_REASON)}
    todays["expected_revenue"] = F.col("current_price") * F.col("current_units")
    for name in decisions.columns:
        if (
            name.startswith("expected_")
            and (current := name.replace("expected_", "current_")) in decisions.columns
        ):
            todays[name] = F.col(current)
    treated = F.coalesce(F.col("arm") != "control", F.lit(True))
    return decisions.select(
        *(
            F.when(treated, F.col(name)).otherwise(todays[name]).alias(name) if name in todays else name
            for name in decisions.columns
        ),
        F.col("price").alias("recommended_price"),
    )
