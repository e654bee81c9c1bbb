"""Taking back one date of a job."""

import json
from datetime import UTC, date, datetime
from importlib.metadata import version
from typing import Any

import pandas as pd
import pyarrow as pa

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.scope import among
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.run import run_id_at
from shelfwise_jobs.runtime.tables.system import (
    BACKTEST,
    FIT_STATUS,
    FORMAT_VERSION,
    GAIN_RECORD,
    LEDGER,
    OUTCOMES,
    drift_table,
)
from shelfwise_jobs.runtime.warehouse.contents import APPROVED, contracts
from shelfwise_jobs.runtime.warehouse.opening import Place, open_warehouse
from shelfwise_jobs.runtime.warehouse.results import published_runs, read_ledger
from shelfwise_jobs.runtime.warehouse.selection import matching, on
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable, dates
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables

_MEASUREMENTS = {BACKTEST.name, OUTCOMES.name, GAIN_RECORD.name, drift_table([]).name}


def withdraw_date(
    warehouse: Place, job: Job, as_of: date, scenario: str | None = None, keep_models: bool = False
) -> list[str]:
    """Remove the date from the job's tables, and return the names of those that held it.

    Backtests, outcomes and drift measure earlier dates, so they stay unless they are dated in the future.
    An interrupted withdrawal is finished by repeating it.
    """
    warehouse = open_warehouse(warehouse)
    read_ledger(warehouse)  # refuses what is no warehouse, before a lock file is made there
    with warehouse.locked():
        runs = read_ledger(warehouse)
        runs = runs[(runs["job"] == job.name) & (runs["scenario"].fillna("") == (scenario or ""))]
        stages, spared = {"all", "fit", "optimize", "backtest", "outcomes"}, set[str]()
        if as_of <= date.today():
            stages, spared = stages - {"backtest", "outcomes"}, spared | _MEASUREMENTS
        if keep_models and job.fit:
            stages, spared = stages - {"fit"}, spared | {FIT_STATUS, *(t.name for t in job.fit.tables)}
        opened = {name: warehouse.table(job.name, name, scenario) for name in contracts(job)}
        tables = {name: table for name, table in opened.items() if table is not None}
        holders = [name for name, table in tables.items() if name not in spared and as_of in dates(table)]
        standing = runs[(runs["as_of"] == as_of) & runs["stage"].isin(stages) & runs["withdrawn_by"].isna()]
        if not holders and standing.empty:
            raise InputError(
                f"{warehouse} holds nothing of {job.name} as of {as_of} to withdraw. "
                "`shelfwise runs` lists its dates."
            )
        if FIT_STATUS in holders and (later := _dates_using_models(job, as_of, tables, runs)):
            raise InputError(
                f"The {job.name} decisions of {', '.join(map(str, later))} were made with the models of {as_of}, "
                "so nothing was withdrawn. Withdraw those dates first, or run them again with a fit of their "
                "own, or add --keep-models to withdraw the decisions alone."
            )

        if APPROVED in holders:  # before anything else, since other systems act on it
            _delete(warehouse, job, APPROVED, scenario, as_of)
        entry = _entry(job, as_of, scenario)
        _record(warehouse, [*standing.assign(withdrawn_by=entry["run_id"]).to_dict("records"), entry])
        for name in holders:
            _delete(warehouse, job, name, scenario, as_of)
        notes = json.dumps([f"Removed from {', '.join(holders) or 'no table'}."])
        _record(warehouse, [entry | {"outcome": "done", "finished_at": datetime.now(UTC), "notes": notes}])
    return holders


def _dates_using_models(
    job: Job, as_of: date, tables: dict[str, StoredTable], runs: pd.DataFrame
) -> list[date]:
    """The later dates whose decisions came from `--stage optimize`, with a partition last fitted on this date."""
    if job.fit is None or (headline := tables.get(job.headline.name)) is None:
        return []
    keys = list(job.fit.keys)
    fits = tables[FIT_STATUS].read(columns=[*keys, "as_of"]).to_pandas()
    fitted = fits.loc[fits["as_of"] == as_of, keys]
    later = published_runs(runs[(runs["as_of"] > as_of) & (runs["stage"] == "optimize")])
    users = set()
    for run in later.to_dict("records"):
        decided = headline.distinct(
            keys, on(run["as_of"]) & matching({"run_id": [run["run_id"]]})
        ).to_pandas()
        newer = fits[(fits["as_of"] > as_of) & (fits["as_of"] <= run["as_of"])]
        if (_partitions(decided) & _partitions(fitted)) - _partitions(newer[keys]):
            users.add(run["as_of"])
    return sorted(users)


def _partitions(keys: pd.DataFrame) -> set[tuple[str, ...]]:
    return set(keys.itertuples(index=False, name=None))


def _delete(warehouse: WarehouseTables, job: Job, name: str, scenario: str | None, as_of: date) -> None:
    table = warehouse.changing(job.name, name, scenario)
    if table is not None and as_of in table.dates():
        table.delete(f"as_of = '{as_of}'")


def _entry(job: Job, as_of: date, scenario: str | None) -> dict[str, Any]:
    now = datetime.now(UTC)
    return {
        "run_id": run_id_at(now),
        "job": job.name,
        "as_of": as_of,
        "stage": "withdraw",
        "scope": "{}",
        "scenario": scenario,
        "outcome": "unfinished",
        "started_at": now,
        "package_version": version("shelfwise"),
        "format_version": FORMAT_VERSION,
        "configuration": "{}",
        "input_versions": "{}",
    }


def _record(warehouse: WarehouseTables, runs: list[dict[str, Any]]) -> None:
    """Add or replace these rows of one date in the ledger, in one commit."""
    filled = [{name: value for name, value in run.items() if not pd.isna(value)} for run in runs]
    rows = pa.Table.from_pylist(filled, LEDGER.arrow_schema())
    where = f"as_of = '{runs[0]['as_of']}' AND {among('run_id', [run['run_id'] for run in runs])}"
    warehouse.write(None, LEDGER.name, rows, where)
