"""Retention and compaction of a warehouse, with `deltalake`."""

from collections.abc import Iterator
from contextlib import nullcontext
from datetime import date, timedelta
from pathlib import Path

from deltalake import DeltaTable
from filelock import FileLock

from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.formats import LEDGER
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.publishing import FIT_STATUS
from shelfwise_jobs.runtime.results import read_ledger
from shelfwise_jobs.runtime.scope import among
from shelfwise_jobs.runtime.storage import folders, is_remote, location, remove_file, table_path
from shelfwise_jobs.runtime.workings import WORKINGS


def maintain(warehouse: str | Path, keep_days: int | None, vacuum_hours: int) -> Iterator[str]:
    """Drop old dates, merge small files and delete unused ones. Yields a line for each table.

    Days count back from each job's latest decisions and not from today, so an idle job loses nothing. The
    ledger, the reviews, and every model that a run could still use are kept whatever their age.
    """
    root, runs = location(warehouse), read_ledger(warehouse)
    with nullcontext() if is_remote(root) else FileLock(Path(root) / ".lock", is_singleton=True):
        for (name, scenario), own in runs.fillna({"scenario": ""}).groupby(["job", "scenario"]):
            job, folder = find_job(name), table_path(root, name, "", scenario)
            tables = {table: opened for table in folders(folder) if (opened := _open(f"{folder}/{table}"))}
            decided = _dates(tables.get(job.headline.name))
            cutoff = max(decided) - timedelta(keep_days) if decided and keep_days is not None else date.min
            for table, dropped in _expire(job, tables, cutoff):
                label = f"{folder}/{table}".removeprefix(f"{root}/")
                yield f"{label}: {dropped} dates dropped, {_compact(tables[table], vacuum_hours)}"
            for report in own.loc[own["as_of"] < cutoff, "report"].dropna():
                remove_file(f"{root}/{report}")
        for table in (LEDGER.name, "reviews"):
            if opened := _open(f"{root}/{table}"):
                yield f"{table}: {_compact(opened, vacuum_hours)}"


def _open(path: str) -> DeltaTable | None:
    return (
        DeltaTable(path)
        if (is_remote(path) or Path(path).is_dir()) and DeltaTable.is_deltatable(path)
        else None
    )


def _dates(table: DeltaTable | None) -> set[date]:
    return {date.fromisoformat(part["as_of"]) for part in table.partitions()} if table else set()


def _expire(job: Job, tables: dict[str, DeltaTable], cutoff: date) -> Iterator[tuple[str, int]]:
    """What points at other tables goes first, so that an interruption leaves nothing dangling."""
    models, needed = {FIT_STATUS, *(table.name for table in job.fit.tables)} if job.fit else set(), set()
    if job.fit and FIT_STATUS in tables:
        fits = tables[FIT_STATUS].to_pyarrow_dataset().to_table([*job.fit.keys, "as_of"]).to_pandas()
        needed = set(fits[fits["as_of"] <= cutoff].groupby(list(job.fit.keys))["as_of"].max())
    for name in sorted(
        tables, key=lambda name: (name != "approved", name not in (job.headline.name, FIT_STATUS), name)
    ):
        old = {day for day in _dates(tables[name]) if day < cutoff} - (needed if name in models else set())
        if old:
            tables[name].delete(among("as_of", map(str, old)))
        if name == WORKINGS.name and job.headline.name in tables:
            live = _run_ids(tables[job.headline.name])
            if superseded := _run_ids(tables[name]) - live:
                tables[name].delete(among("run_id", superseded))
        yield name, len(old)


def _run_ids(table: DeltaTable) -> set[str]:
    batches = table.to_pyarrow_dataset().to_batches(columns=["run_id"])
    return {run_id for batch in batches for run_id in batch["run_id"].unique().to_pylist()}


def _compact(table: DeltaTable, vacuum_hours: int) -> str:
    merged = table.optimize.compact()["numFilesRemoved"]
    deleted = table.vacuum(vacuum_hours, dry_run=False, enforce_retention_duration=False, full=True)
    return f"{merged} files merged, {len(deleted)} deleted"
