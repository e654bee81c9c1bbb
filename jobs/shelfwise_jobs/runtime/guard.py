"""The last look before publishing: is this result, and the input behind it, plausible at all?"""

import json
from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError, RuleBroken
from shelfwise_jobs.runtime.engine.frames import totals
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.run import Run

_SMALL = 1000  # rows below which a table's size says little
_WAY_OUT = "Nothing was published. Look at it with --scenario, and raise the limit if it is right."


def guard_input(run: Run[Any], job: Job, rows: Mapping[str, int]) -> None:
    """Refuse a history that has shrunk since the last run of this scope, as a cut-off export has."""
    most = run.settings.guard.max_input_drop
    if most is None or not run.warehouse or run.warehouse.scenario:
        return
    ledger = run.warehouse.ledger(
        ["job", "scope", "as_of", "run_id", "input_rows", "scenario", "withdrawn_by"]
    )
    alike = ledger[(ledger["job"] == job.name) & (ledger["scope"] == json.dumps(dict(run.scope.values)))]
    standing = alike[alike["scenario"].isna() & alike["withdrawn_by"].isna() & alike["input_rows"].notna()]
    earlier = standing[standing["as_of"] <= run.as_of]
    for last in earlier.sort_values(["as_of", "run_id"]).tail(1).itertuples():
        before = json.loads(last.input_rows)
        for name in (table.name for table in job.inputs if table.observed_on):
            if before.get(name, 0) >= _SMALL and rows.get(name, 0) < (1 - most) * before[name]:
                raise InputError(
                    f"{name} has {rows.get(name, 0):,} rows, but had {before[name]:,} in run {last.run_id}. "
                    "Check that the export is whole, or raise guard.max_input_drop."
                )


def guard_decisions(run: Run[Any], job: Job, decisions: DataFrame) -> None:
    limits = run.settings.guard
    unlimited = limits.max_changed_share is None and limits.max_change is None
    if job.review is None or unlimited or (run.warehouse and run.warehouse.scenario):
        return
    name, keys = job.review.decision, job.headline.key
    decisions = run.scope.apply(decisions).withColumns({"new": F.col(name), "old": F.col(f"current_{name}")})
    counts = totals(decisions, all=F.count("*"), changed=F.count(F.when(F.col("new") != F.col("old"), 1)))
    if limits.max_changed_share is not None and counts["changed"] > limits.max_changed_share * counts["all"]:
        raise RuleBroken(
            f"{counts['changed']:,} of {counts['all']:,} decisions change, which is over "
            f"guard.max_changed_share ({limits.max_changed_share:g}). {_WAY_OUT}"
        )
    if limits.max_change is None:
        return
    if name != "price":  # any range drops and adds products, so it is the store's total that counts
        keys = job.review.keys
        decisions = decisions.groupBy(*keys).agg(F.sum("new").alias("new"), F.sum("old").alias("old"))
    beyond = F.abs(F.col("new") - F.col("old")) > (limits.max_change + 1e-9) * F.col("old")
    for row in decisions.where(beyond).orderBy(*keys).take(1):
        raise RuleBroken(
            f"{' / '.join(str(row[key]) for key in keys)}: the {name} would go from {row.old:g} to {row.new:g}, "
            f"which is over guard.max_change ({limits.max_change:g}). {_WAY_OUT}"
        )
