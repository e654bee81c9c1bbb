"""Reading a warehouse's ledger and decisions, with no engine."""

import json
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc
import pyarrow.dataset as ds

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.paths import location
from shelfwise_jobs.runtime.tables.system import BACKTEST, LEDGER, OUTCOMES, drift_table, refuse_newer
from shelfwise_jobs.runtime.warehouse.delta_tables import dates as stored_dates
from shelfwise_jobs.runtime.warehouse.delta_tables import matching, open_delta
from shelfwise_jobs.runtime.warehouse.interrupted import interrupted, published_rows, switch_of


def open_table(
    warehouse: str | Path, job: str | None, table: str, scenario: str | None = None
) -> ds.Dataset | None:
    opened = open_delta(location(warehouse), job, table, scenario)
    return None if opened is None else opened.to_pyarrow_dataset()


def read_ledger(warehouse: str | Path) -> pd.DataFrame:
    """Every run, oldest first."""
    ledger = open_table(warehouse, None, LEDGER.name)
    if ledger is None:
        raise InputError(f"{warehouse} holds no runs. Check --warehouse.")
    runs = ledger.to_table().to_pandas().sort_values("run_id", ignore_index=True)
    if len(runs):
        refuse_newer(runs["format_version"].max(), str(warehouse))
    return runs


def published_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """Those that ended with their decisions published, even if they found nothing to decide."""
    return runs[runs["outcome"].isin(["done", "partial"]) & runs["stage"].isin(["all", "optimize"])]


def only_filter(only: Mapping[str, Sequence[str]], table: str, columns: Sequence[str]) -> ds.Expression:
    """`--only`, for a table with these columns."""
    if unknown := only.keys() - set(columns):
        raise InputError(f'--only: {table} has no column "{min(unknown)}".')
    return matching(only)


def decisions(
    warehouse: str | Path,
    declared: Job,
    table: str,
    as_of: date | None = None,
    scenario: str | None = None,
    only: Mapping[str, Sequence[str]] | None = None,
) -> tuple[ds.Scanner, date]:
    """One date's rows of a job's table, by default the latest date's, and that date."""
    job = declared.name
    rows = open_table(warehouse, job, table, scenario)
    runs = read_ledger(warehouse)  # second, so that it knows every run that has rows
    if rows is None:
        where = f'scenario "{scenario}" of {warehouse}' if scenario else warehouse
        raise InputError(
            f'There is no {job} table "{table}" in {where}. Check the name, or run the job first.'
        )
    own = runs[(runs["job"] == job) & (runs["scenario"].fillna("") == (scenario or ""))]
    wanted, dates = ds.scalar(True), set[date]()
    if len(interrupted(own)) and (switch := switch_of(declared, table)):
        wanted, dates = published_rows(own, open_table(warehouse, job, switch, scenario), rows.schema.names)
    dates |= set(pc.unique(rows.to_table(columns=["as_of"], filter=wanted)["as_of"]).to_pylist())
    # A run that found nothing to decide leaves no rows, and must not let older decisions pass for its own.
    if table not in _on_their_own_dates(declared):
        dates |= set(published_runs(own)["as_of"]) - _dropped(warehouse, own, job, scenario)
    if not dates or (as_of and as_of not in dates):
        latest = f" The latest is {max(dates)}." if dates else ""
        raise InputError(f"{job} has no {table} as of {as_of or 'any date'}.{latest}")
    as_of = as_of or max(dates)
    wanted &= (ds.field("as_of") == as_of) & only_filter(only or {}, table, rows.schema.names)
    return rows.scanner(filter=wanted), as_of


def _dropped(warehouse: str | Path, runs: pd.DataFrame, job: str, scenario: str | None) -> set[date]:
    """The dates that retention has removed: their last run decided something, and no status is left of it."""
    last = published_runs(runs).drop_duplicates("as_of", keep="last").dropna(subset="partitions")
    decided = {
        run["as_of"] for run in last.to_dict("records") if json.loads(run["partitions"]).get("optimize")
    }
    return decided - stored_dates(open_delta(location(warehouse), job, "status", scenario))


def _on_their_own_dates(job: Job) -> set[str]:
    """The tables that an optimising run need not write, so that their latest date may be older than its."""
    models = job.fit.tables if job.fit else ()
    return {"fit_status", *(table.name for table in (*models, BACKTEST, OUTCOMES, drift_table([])))}
