"""Faults of the whole `outcomes` table. One thin segment or metric is held instead."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.impact.measuring import labelled_outcomes
from shelfwise_jobs.impact.settings import ImpactSettings
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import ARMS, OVERALL


def check_inputs(run: Run[ImpactSettings]) -> None:
    outcomes = labelled_outcomes(run)
    _require_periods(outcomes)
    if not outcomes.where(F.col("segment") == OVERALL).isEmpty():
        raise InputError(f'outcomes has a segment named "{OVERALL}", which stands for the whole. Rename it.')
    for name, column in (("subject", "unit_id"), ("cluster", "cluster_id")):
        arms = outcomes.dropna(subset=column).select(column, "arm").distinct()
        if found := _repeated(arms, column):
            raise InputError(
                f'outcomes: {name} "{found[0]}" is in both arms. Keep each {name} in the arm that it was '
                "assigned, or give different ones different names."
            )
    if found := _repeated(outcomes, "unit_id", "period", "metric"):
        raise InputError(
            f'outcomes: subject "{found[0]}" has several rows for period "{found[1]}" and metric "{found[2]}". '
            "Combine them into one, or tell them apart by period or metric."
        )
    for column in ("cluster_id", "segment", "price_band", "stratum", "group_set"):
        if not run.has("outcomes", column):
            continue
        if found := _repeated(outcomes.select("unit_id", "metric", column).distinct(), "unit_id", "metric"):
            raise InputError(
                f'outcomes: subject "{found[0]}" changes its {column} between periods. Give it one throughout.'
            )
    if run.has("outcomes", "stratum"):
        placed = outcomes.dropna(subset="cluster_id").select("cluster_id", "stratum").distinct()
        if found := _repeated(placed, "cluster_id"):
            raise InputError(
                f'outcomes: column "stratum" puts cluster "{found[0]}" in several strata. Give each cluster one.'
            )
    if run.has("outcomes", "group_set"):
        _check_sets(outcomes.dropna(subset="group_set"))


def _check_sets(outcomes: DataFrame) -> None:
    if (count := outcomes.select("group_set").distinct().count()) > 2:
        raise InputError(f'outcomes: column "group_set" names {count:,} sets. Merge them into two.')
    if not outcomes.where("store_id IS NULL").isEmpty():
        raise InputError(
            'outcomes: column "store_id" is empty in rows that have a group_set. Name their stores.'
        )
    if found := _repeated(
        outcomes.select("store_id", "group_set", "arm").distinct(), "store_id", "group_set"
    ):
        raise InputError(
            f'outcomes: column "arm" puts set "{found[1]}" of store "{found[0]}" in both arms. '
            "Give a store's set one arm, or leave out group_set."
        )


def _require_periods(outcomes: DataFrame) -> None:
    present = {(row.arm, row.period) for row in outcomes.select("arm", "period").distinct().collect()}
    for arm in ARMS:
        if arm not in {found for found, _ in present}:
            raise InputError(
                f"outcomes: the {arm} arm is empty, so there is nothing to compare. Add its subjects."
            )
    periods = {period for _, period in present}
    needed = {"after", *periods, *(["before"] if "earlier" in periods else [])}
    for period in sorted(needed):
        if lacking := [arm for arm in ARMS if (arm, period) not in present]:
            other_way = "" if period == "after" else ', or keep only period "after"'
            raise InputError(
                f'outcomes: period "{period}" is missing for {" and ".join(lacking)}. Add those rows{other_way}.'
            )


def _repeated(rows: DataFrame, *key: str) -> tuple[str, ...]:
    """The first key that several rows share, if any."""
    found = rows.groupBy(*key).count().where(F.col("count") > 1).orderBy(*key).take(1)
    return tuple(found[0][: len(key)]) if found else ()
