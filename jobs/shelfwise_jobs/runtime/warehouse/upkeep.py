"""Retention and compaction of a warehouse."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta

from shelfwise_jobs.runtime.config.scope import among
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.tables.system import FIT_STATUS, LEDGER, SAVED_INPUTS
from shelfwise_jobs.runtime.warehouse.contents import contracts
from shelfwise_jobs.runtime.warehouse.opening import Place, open_warehouse
from shelfwise_jobs.runtime.warehouse.results import read_ledger, runs_by_job
from shelfwise_jobs.runtime.warehouse.selection import default_date
from shelfwise_jobs.runtime.warehouse.stored_table import StoredTable, dates

Tables = dict[str, StoredTable]


def maintain(
    warehouse: Place, keep_days: int | None, vacuum_hours: int, find_job: Callable[[str], Job]
) -> Iterator[str]:
    """Drop old dates, merge small files and delete unused ones. Yields a line for each table.

    The ledger, the reviews, and every model that a run could still use are kept whatever their age.
    """
    warehouse = open_warehouse(warehouse)
    runs = read_ledger(warehouse)

    def tidied(job: str | None, name: str, scenario: str | None, *expired: str) -> str:
        table = warehouse.changing(job, name, scenario)
        assert table is not None
        for predicate in expired:
            table.delete(predicate)
            warehouse.confirm()
        merged = table.compact()
        warehouse.confirm()
        deleted = table.vacuum(vacuum_hours)
        return f"{merged} files merged, {'unused ones' if deleted is None else deleted} deleted"

    for name, scenario, own in runs_by_job(runs):
        with warehouse.locked():
            job = find_job(name)
            opened = {table: warehouse.table(name, table, scenario) for table in contracts(job)}
            tables = {table: stored for table, stored in opened.items() if stored is not None}
            cutoff = _first_day_kept(dates(tables.get(job.headline.name)), keep_days)
            for table, dropped, expired in list(_expired(job, tables, cutoff)):  # before any file goes
                label = warehouse.address(name, table, scenario).removeprefix(f"{warehouse.root}/")
                yield f"{label}: {dropped} dates dropped, {tidied(name, table, scenario, *expired)}"
            for report in own.loc[own["as_of"] < cutoff, "report"].dropna():
                warehouse.remove_file(report)
    with warehouse.locked():
        for table in (LEDGER.name, "reviews"):
            if warehouse.table(None, table) is not None:
                yield f"{table}: {tidied(None, table, None)}"


def _first_day_kept(decided: set[date], keep_days: int | None) -> date:
    """`keep_days` before the latest decisions that are not in the future.

    Counting from today would empty the tables of a job that has not run lately. Counting from a future date, such
    as a mistyped year, would drop the decisions in force.
    """
    if keep_days is None or not decided:
        return date.min
    in_force = default_date(decided)
    return in_force - timedelta(min(keep_days, (in_force - date.min).days))


def _expired(job: Job, tables: Tables, cutoff: date) -> Iterator[tuple[str, int, list[str]]]:
    """Each table's name, how many dates it loses, and the SQL predicates of the rows to delete."""
    in_use = _models_in_use(job, tables, cutoff)
    for name, table in tables.items():
        old = set() if cutoff == date.min else {day for day in table.dates() if day < cutoff}
        old -= in_use.get(name, set())
        predicates = [among("as_of", map(str, old))] if old else []
        headline = tables.get(job.headline.name)
        if name == SAVED_INPUTS.name and headline and (superseded := _run_ids(table) - _run_ids(headline)):
            predicates.append(among("run_id", superseded))
        yield name, len(old), predicates


def _models_in_use(job: Job, tables: Tables, cutoff: date) -> dict[str, set[date]]:
    """By model table, the dates of the fits that a run on the first day kept would use."""
    if job.fit is None or FIT_STATUS not in tables:
        return {}
    keys = list(job.fit.keys)
    fits = tables[FIT_STATUS].read(columns=[*keys, "as_of"]).to_pandas()
    latest = set(fits[fits["as_of"] <= cutoff].groupby(keys)["as_of"].max())
    return dict.fromkeys([FIT_STATUS, *(table.name for table in job.fit.tables)], latest)


def _run_ids(table: StoredTable) -> set[str]:
    return set(table.distinct(["run_id"])["run_id"].to_pylist())
