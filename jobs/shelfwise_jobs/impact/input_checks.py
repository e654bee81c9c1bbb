"""Faults of the whole `outcomes` table. One thin segment or metric is held instead."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.impact.measuring import labelled_outcomes
from shelfwise_jobs.impact.settings import ImpactSettings
from shelfwise_jobs.impact.tables import OVERALL
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import ARMS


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
    for column in ("cluster_id", "segment"):
        if found := _repeated(outcomes.select("unit_id", "metric", column).distinct(), "unit_id", "metric"):
            raise InputError(
                f'outcomes: subject "{found[0]}" changes its {column} between periods. Give it one throughout.'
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
