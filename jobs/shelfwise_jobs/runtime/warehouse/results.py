"""Reading a warehouse's ledger and decisions, wherever they are kept."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.system import (
    BACKTEST,
    GAIN_RECORD,
    LEDGER,
    OUTCOMES,
    VALIDATION,
    drift_table,
    refuse_newer,
)
from shelfwise_jobs.runtime.warehouse.interrupted import interrupted, published_rows, switch_of
from shelfwise_jobs.runtime.warehouse.opening import Place, open_warehouse
from shelfwise_jobs.runtime.warehouse.selection import EVERY_ROW, Where, default_date, matching, on
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable, dates
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables


def whole_schema(stored: pa.Schema, contract: Table) -> pa.Schema:
    """The contract's columns, even those that an earlier format lacks, and then the other stored ones."""
    declared = contract.expand(stored.names).arrow_schema()
    fields = [stored.field(field.name) if field.name in stored.names else field for field in declared]
    return pa.schema([*fields, *(field for field in stored if field.name not in declared.names)])


def whole_rows(rows: pa.Table, contract: Table) -> pa.Table:
    """The rows in `whole_schema`, with the added columns empty."""
    schema, stored = whole_schema(rows.schema, contract), rows.column_names
    columns = [rows[f.name] if f.name in stored else pa.nulls(len(rows), f.type) for f in schema]
    return pa.table(columns, schema=schema)


def read_ledger(warehouse: Place) -> pd.DataFrame:
    """Every run, oldest first."""
    warehouse = open_warehouse(warehouse)
    return ledger_rows(warehouse, warehouse.table(None, LEDGER.name))


def ledger_rows(warehouse: WarehouseTables, ledger: StoredTable | None) -> pd.DataFrame:
    if ledger is None:
        hint = (
            "`catalog`"
            if warehouse.catalog
            else "--warehouse. If they are in a catalog, give --set catalog=NAME"
        )
        raise InputError(f"{warehouse} holds no runs. Check {hint}.")
    runs = whole_rows(ledger.read(), LEDGER).to_pandas().sort_values("run_id", ignore_index=True)
    if len(runs):
        refuse_newer(runs["format_version"].max(), str(warehouse))
    return runs


def runs_by_job(runs: pd.DataFrame) -> Iterator[tuple[str, str | None, pd.DataFrame]]:
    """Each job and scenario, with its runs."""
    for (job, scenario), own in runs.fillna({"scenario": ""}).groupby(["job", "scenario"]):
        yield job, scenario or None, own


def published_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """Those that ended with their decisions published, even if they found nothing to decide, and still stand."""
    ended = runs["outcome"].isin(["done", "partial"]) & runs["stage"].isin(["all", "optimize"])
    return runs[ended & runs["withdrawn_by"].isna()]


def only_filter(only: Mapping[str, Sequence[str]], table: str, columns: Sequence[str]) -> Where:
    """`--only`, for a table with these columns."""
    if unknown := only.keys() - set(columns):
        raise InputError(f'--only: {table} has no column "{min(unknown)}".')
    return matching(only)


def decisions(
    warehouse: Place,
    declared: Job,
    table: str,
    as_of: date | None = None,
    scenario: str | None = None,
    only: Mapping[str, Sequence[str]] | None = None,
) -> tuple[ds.Scanner, date]:
    """One date's rows of a job's table, and that date: by default the latest that is not in the future.

    A column that the table's contract has gained since the rows were stored is empty.
    """
    job, warehouse = declared.name, open_warehouse(warehouse)
    rows = warehouse.table(job, table, scenario) if re.fullmatch(r"\w+", table) else None
    runs = read_ledger(warehouse)  # second, so that it knows every run that has rows
    if rows is None:
        where = f'scenario "{scenario}" of {warehouse}' if scenario else warehouse
        raise InputError(
            f'There is no {job} table "{table}" in {where}. Check the name, or run the job first.'
        )
    models = declared.fit.tables if declared.fit else ()
    schema = rows.schema
    for contract in (*declared.optimize.tables, *models, VALIDATION):
        if contract.name == table:
            schema = whole_schema(schema, contract)
    own = runs[(runs["job"] == job) & (runs["scenario"].fillna("") == (scenario or ""))]
    wanted, days = EVERY_ROW, set[date]()
    if len(interrupted(own)) and (switch := switch_of(declared, table)):
        wanted, days = published_rows(own, warehouse.table(job, switch, scenario), rows.schema.names)
    days |= set(rows.distinct(["as_of"], wanted)["as_of"].to_pylist())
    # A run that found nothing to decide leaves no rows, and must not let older decisions pass for its own.
    if table not in _on_their_own_dates(declared):
        days |= set(published_runs(own)["as_of"]) - _dropped(warehouse, own, job, scenario)
    if not days or (as_of and as_of not in days):
        latest = f" The latest is {max(days)}." if days else ""
        raise InputError(f"{job} has no {table} as of {as_of or 'any date'}.{latest}")
    as_of = as_of or default_date(days)
    wanted &= on(as_of)
    chosen = only_filter(only or {}, table, schema.names)
    found = rows.dataset(wanted & chosen if chosen.columns <= set(rows.schema.names) else wanted)
    return found.replace_schema(schema).scanner(filter=(wanted & chosen).exact), as_of


def _dropped(warehouse: WarehouseTables, runs: pd.DataFrame, job: str, scenario: str | None) -> set[date]:
    """The dates that retention has removed: their last run decided something, and no status is left of it."""
    last = published_runs(runs).drop_duplicates("as_of", keep="last").dropna(subset="partitions")
    decided = {
        run["as_of"] for run in last.to_dict("records") if json.loads(run["partitions"]).get("optimize")
    }
    return decided - dates(warehouse.table(job, "status", scenario))


def _on_their_own_dates(job: Job) -> set[str]:
    """The tables that an optimising run need not write, so that their latest date may be older than its."""
    models = job.fit.tables if job.fit else ()
    return {
        "fit_status",
        *(table.name for table in (*models, BACKTEST, OUTCOMES, GAIN_RECORD, drift_table([]))),
    }
