"""Filtering out the rows that an interrupted run left in the supporting tables."""

import json
from datetime import date

import pandas as pd

from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.tables.system import QUARANTINE, SET_ASIDE, VALIDATION
from shelfwise_jobs.runtime.warehouse.selection import EVERY_ROW, Where, matching, on
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable


def switch_of(job: Job, table: str) -> str | None:
    """The table whose commit makes this table's rows count. None for a table that counts by its own commit."""
    if job.fit and table in [model.name for model in job.fit.tables]:
        return "fit_status"
    supporting = [
        "status",
        *(other.name for other in (VALIDATION, QUARANTINE, SET_ASIDE, *job.optimize.tables[:-1])),
    ]
    return job.headline.name if table in supporting else None


def interrupted(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[~runs["outcome"].isin(["done", "partial"])]


def published_rows(
    runs: pd.DataFrame, switch: StoredTable | None, columns: list[str]
) -> tuple[Where, set[date]]:
    """A filter for a supporting table with these columns, and the dates that interrupted runs did publish.

    `switch` is the table that `switch_of` names. A run that stopped before committing it has left new rows that
    were never published. A run that stopped after committing it has not removed the old rows that it replaced.
    """

    def publishers(as_of: date, scope: str) -> set[str]:
        if switch is None:
            return set()
        where = on(as_of) & _within(scope, switch.schema.names)
        return set(switch.distinct(["run_id"], where)["run_id"].to_pylist())

    wanted, dates, void = EVERY_ROW, set(), []
    for run in interrupted(runs).to_dict("records"):
        current = publishers(run["as_of"], run["scope"])
        if run["run_id"] not in current:
            void.append(run["run_id"])
            continue
        dates.add(run["as_of"])
        before = (runs["run_id"] < run["run_id"]) | (runs["scope"] == run["scope"])
        replaced = set(runs.loc[before & (runs["as_of"] == run["as_of"]), "run_id"]) - current
        wanted &= ~(matching({"run_id": replaced}) & _within(run["scope"], columns))
    return wanted & ~matching({"run_id": void}), dates


def _within(scope: str, columns: list[str]) -> Where:
    return matching({column: values for column, values in json.loads(scope).items() if column in columns})
