"""The two arms of an experiment. The control arm keeps today's decisions, and records what was recommended."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.job import Frames, Job
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.tables.screens import Plausibility
from shelfwise_jobs.runtime.tables.system import ARMS, GAIN_TOTALS

CONTROL_REASON = "Control arm of an experiment: today's decision stays."
_ARM = Column("arm", "text", "In an experiment.", blanks=True, one_of=ARMS)
_CLUSTER = Column("cluster_id", "text", "In an experiment, what was assigned as a whole.", blanks=True)
_STRATUM = Column("stratum", "text", "In an experiment, the clusters that it was drawn among.", blanks=True)
_GROUP_SET = Column("group_set", "text", "In an experiment between two sets of groups, its set.", blanks=True)
_RECOMMENDED = Column("recommended_price", "money", "Differs from `price` only in a control arm.", above=0)


def with_experiment(job: Job, spec: ExperimentSpec) -> Job:
    """The job with an `assignment` input, and with the columns that `apply_arms` adds to its headline table."""
    labels = (_STRATUM, _GROUP_SET) if spec.between_sets else (_STRATUM,)
    assignment = Table(
        "assignment",
        "An experiment's arms, as `shelfwise experiment` writes them. Whatever has no row is decided as usual.",
        (
            *(Column(name, "text", "The cluster.") for name in spec.cluster),
            replace(_ARM, doc="Its arm.", blanks=False),
            Column(
                "cluster_id", "text", "Rows that share one were drawn as one, as substitutes.", optional=True
            ),
            *(replace(column, optional=True) for column in labels),
        ),
        key=spec.cluster,
        optional=True,
        plausibility=Plausibility(mentions={name: _list_of(job, name) for name in spec.cluster}),
    )
    added = (_ARM, _CLUSTER, *labels, *([_RECOMMENDED] if "price" in job.headline.names else []))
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
    control = run["assignment"].where("arm = 'control'").select(*spec.cluster)
    treated = {
        name: frames[name].join(control, list(spec.cluster), how="left_anti")
        for name in frames.keys() & spec.treated_only
    }
    if spec.totals and run.has("assignment"):
        treated[GAIN_TOTALS] = spec.totals(run, frames | treated)
    return frames | treated | {job.headline.name: decisions}


def _list_of(job: Job, column: str) -> str:
    return next((f"{table.name}.{column}" for table in job.inputs if column in table.names), "")


def _with_arms(run: Run[Any], spec: ExperimentSpec, decisions: DataFrame) -> DataFrame:
    if not run.has("assignment"):
        labels = [name for name in run["assignment"].columns if name not in spec.cluster]
        return decisions.withColumns(dict.fromkeys(labels, F.lit(None).cast("string")))
    clusters = _clusters(run, spec, decisions)
    decisions = decisions.join(clusters, list(spec.cluster), how="left")
    clusters = clusters.select(F.coalesce("cluster_id", F.concat_ws(" / ", *spec.cluster)), "arm").distinct()
    counts = {row[0]: row[1] for row in clusters.groupBy("arm").count().collect()}
    treated, control, others = (counts.get(arm, 0) for arm in (*ARMS, None))
    run.note(
        f"Experiment: {treated:,} clusters are treated, {control:,} keep today's decisions, and {others:,} have no arm."
    )
    return decisions


def _clusters(run: Run[Any], spec: ExperimentSpec, decisions: DataFrame) -> DataFrame:
    """The assignment of all that is decided. Substitutes are one cluster, unless the arms part them."""
    key = list(spec.cluster)
    family = F.col(spec.substitutes) if spec.substitutes else F.lit(None).cast("string")
    rows = decisions.groupBy(*key).agg(F.min(family).alias("family")).join(run["assignment"], key, how="left")
    own = F.concat_ws(" / ", *key)
    of_family = F.concat(F.lit(f"{spec.substitutes} "), "family")
    control = F.coalesce(F.col("arm") == "control", F.lit(False)).cast("int")
    rows = rows.withColumn("cluster_id", F.coalesce("cluster_id", of_family, own))
    for column, flag in (("cluster_id", "parted"), ("family", "apart")):
        together = Window.partitionBy(F.coalesce(column, own))
        rows = rows.withColumn(flag, F.min(control).over(together) != F.max(control).over(together))
    rows = run.keep(rows)
    named = F.when(F.col("apart"), of_family).otherwise(F.col("cluster_id")).alias("name")
    if split := [
        row.name for row in rows.where("parted OR apart").select(named).distinct().orderBy("name").take(4)
    ]:
        run.warn(
            f'assignment: column "arm" puts only a part of {", ".join(split[:3])}{" and others" * (len(split) > 3)} '
            "in the control arm. Sales move between substitutes, so the measured effect may be overstated. "
            "Draw the arms with `shelfwise experiment`, which keeps them together."
        )
    cluster = F.when(F.col("parted"), own).otherwise(F.col("cluster_id"))
    return rows.withColumn("cluster_id", F.when(F.isnotnull("arm"), cluster)).drop(
        "family", "parted", "apart"
    )


def _keep_todays_prices(decisions: DataFrame, spec: ExperimentSpec) -> DataFrame:
    todays = {name: F.lit(None) for name in (*spec.treated_only, "price_test") if name in decisions.columns}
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
