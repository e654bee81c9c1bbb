"""Whether a merchant's prices keep to the targets that the date's recommendations share."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.broken_rule import BrokenRule
from shelfwise.targets.target import MEASURES, Target, usage
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.targets.tables import RESULTS
from shelfwise_jobs.runtime.warehouse.selection import matching, on
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

_ROUNDING = 0.01


def broken_targets(
    warehouse: WarehouseTables,
    job: Job,
    published: pd.DataFrame,
    lines: pd.DataFrame,
    elsewhere: pd.DataFrame | None,
) -> list[BrokenRule]:
    """`lines` would replace one recommendation's `published` ones, and `elsewhere` have replaced others'.

    An override may yet be withdrawn, so another's counts only where it takes from a target.
    """
    assert job.review is not None
    regular, keys = job.review.regular, list(job.review.keys)
    if regular is None or (stored := warehouse.table(job.name, RESULTS.name)) is None:
        return []
    dated = on(pd.Timestamp(published["as_of"].iloc[0]).date())
    results, headline = (
        stored.read(dated).to_pandas(),
        warehouse.table(job.name, job.headline.name),
    )
    assert headline is not None

    def change(before: pd.DataFrame, after: pd.DataFrame) -> tuple[dict[str, str], FloatArray]:
        return before[keys].iloc[0].to_dict(), used_by(after, regular) - used_by(before, regular)

    (key, mine), others = change(published, lines), []
    if elsewhere is not None and len(results):
        named = matching({name: elsewhere[name].unique().tolist() for name in keys})
        theirs = headline.read(dated & named).to_pandas().groupby(keys)
        others = [change(theirs.get_group(own), rows) for own, rows in elsewhere.groupby(keys)]
    broken = []
    for target, planned, _ in published_targets(results):
        taking = [each for own, each in others if target.includes(own) and target.terms @ each < 0]
        used = planned + sum(taking) + mine
        if target.includes(key) and target.terms @ mine < -_ROUNDING and target.shortfall(used):
            expected, limit = target.worded(target.figure(used)), target.worded(target.limit)
            miss = f"just miss {limit}" if expected == limit else f"come to {expected} against {limit}"
            broken.append(BrokenRule("targets", f'"{target.name}" would {miss}'))
    return broken


def published_targets(results: pd.DataFrame) -> Iterator[tuple[Target, FloatArray, str | None]]:
    """Each target in rows of RESULTS as its latest run left it, with the MEASURES planned and their currency."""
    for row in results.sort_values("run_id").drop_duplicates("target", keep="last").to_dict("records"):
        target = Target(row["target"], row["kind"], row["limit"], tuple(json.loads(row["covers"])))
        yield target, np.array([row[name] for name in MEASURES]), row["currency"]


def used_by(lines: pd.DataFrame, regular: str) -> FloatArray:
    columns = ["expected_units", "expected_revenue", regular, "unit_cost", "tax_rate"]
    units, revenue, price, cost, tax = lines.reindex(columns=columns).astype(float).fillna(0).to_numpy().T
    return usage(units, revenue, price / (1 + tax), cost, 0.0)
