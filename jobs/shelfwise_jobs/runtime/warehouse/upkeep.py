"""Retention and compaction of a warehouse, with no engine."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from pathlib import Path

from deltalake import DeltaTable

from shelfwise_jobs.runtime.config.scope import among
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.paths import folders, location, remove_file, table_path, warehouse_lock
from shelfwise_jobs.runtime.tables.system import FIT_STATUS, LEDGER, SAVED_INPUTS
from shelfwise_jobs.runtime.warehouse.delta_tables import dates, default_date, open_delta
from shelfwise_jobs.runtime.warehouse.results import read_ledger

Tables = dict[str, DeltaTable]


def maintain(
    warehouse: str | Path, keep_days: int | None, vacuum_hours: int, find_job: Callable[[str], Job]
) -> Iterator[str]:
    """Drop old dates, merge small files and delete unused ones. Yields a line for each table.

    The ledger, the reviews, and every model that a run could still use are kept whatever their age.
    """
    root, runs = location(warehouse), read_ledger(warehouse)
    with warehouse_lock(root):
        for (name, scenario), own in runs.fillna({"scenario": ""}).groupby(["job", "scenario"]):
            job, folder = find_job(name), table_path(root, name, "", scenario)
            opened = {table: open_delta(root, name, table, scenario) for table in folders(folder)}
            tables = {table: delta for table, delta in opened.items() if delta is not None}
            cutoff = _first_day_kept(dates(tables.get(job.headline.name)), keep_days)
            for table, dropped in _expire(job, tables, cutoff):
                label = f"{folder}/{table}".removeprefix(f"{root}/")
                yield f"{label}: {dropped} dates dropped, {_compact(tables[table], vacuum_hours)}"
            for report in own.loc[own["as_of"] < cutoff, "report"].dropna():
                remove_file(f"{root}/{report}")
        for table in (LEDGER.name, "reviews"):
            if (delta := open_delta(root, None, table)) is not None:
                yield f"{table}: {_compact(delta, vacuum_hours)}"


def _first_day_kept(decided: set[date], keep_days: int | None) -> date:
    """`keep_days` before the latest decisions that are not in the future.

    Counting from today would empty the tables of a job that has not run lately. Counting from a future date, such
    as a mistyped year, would drop the decisions in force.
    """
    if keep_days is None or not decided:
        return date.min
    in_force = default_date(decided)
    return in_force - timedelta(min(keep_days, (in_force - date.min).days))


def _expire(job: Job, tables: Tables, cutoff: date) -> Iterator[tuple[str, int]]:
    """Each table's name, and how many dates it lost."""
    in_use = _models_in_use(job, tables, cutoff)
    # What points at other tables goes first, so that an interruption leaves nothing dangling.
    first = [name for name in ("approved", job.headline.name, FIT_STATUS) if name in tables]
    for name in [*first, *sorted(tables.keys() - first)]:
        old = {day for day in dates(tables[name]) if day < cutoff} - in_use.get(name, set())
        if old:
            tables[name].delete(among("as_of", map(str, old)))
        if name == SAVED_INPUTS.name and job.headline.name in tables:
            live = _run_ids(tables[job.headline.name])
            if superseded := _run_ids(tables[name]) - live:
                tables[name].delete(among("run_id", superseded))
        yield name, len(old)


def _models_in_use(job: Job, tables: Tables, cutoff: date) -> dict[str, set[date]]:
    """By model table, the dates of the fits that a run on the first day kept would use."""
    if job.fit is None or FIT_STATUS not in tables:
        return {}
    keys = list(job.fit.keys)
    fits = tables[FIT_STATUS].to_pyarrow_dataset().to_table([*keys, "as_of"]).to_pandas()
    latest = set(fits[fits["as_of"] <= cutoff].groupby(keys)["as_of"].max())
    return dict.fromkeys([FIT_STATUS, *(table.name for table in job.fit.tables)], latest)


def _run_ids(table: DeltaTable) -> set[str]:
    batches = table.to_pyarrow_dataset().to_batches(columns=["run_id"])
    return {run_id for batch in batches for run_id in batch["run_id"].unique().to_pylist()}


def _compact(table: DeltaTable, vacuum_hours: int) -> str:
    merged = table.optimize.compact()["numFilesRemoved"]
    deleted = table.vacuum(vacuum_hours, dry_run=False, enforce_retention_duration=False, full=True)
    return f"{merged} files merged, {len(deleted)} deleted"
