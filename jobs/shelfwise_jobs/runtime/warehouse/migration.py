"""Bringing the tables of an earlier format up to this release's columns."""

from collections.abc import Callable, Iterator

import pyarrow as pa

from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.system import LEDGER
from shelfwise_jobs.runtime.warehouse.contents import contracts
from shelfwise_jobs.runtime.warehouse.results import read_ledger, runs_by_job
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables


def migrate(warehouse: WarehouseTables, find_job: Callable[[str], Job]) -> Iterator[tuple[str, list[str]]]:
    """Give each table the columns that it lacks, and yield its address and their names.

    No row is rewritten, and each table changes in one commit. So an interrupted migration is finished by repeating it.
    """
    runs = read_ledger(warehouse)
    with warehouse.locked():
        for name, scenario, _ in runs_by_job(runs):
            for table, contract in contracts(find_job(name)).items():
                yield from _widen(warehouse, (name, table, scenario), contract)
        yield from _widen(warehouse, (None, LEDGER.name, None), LEDGER)


def _widen(
    warehouse: WarehouseTables, name: tuple[str | None, str, str | None], contract: Table
) -> Iterator[tuple[str, list[str]]]:
    if (table := warehouse.changing(*name)) is None:
        return
    known = table.schema.names
    if lacking := pa.schema([f for f in contract.expand(known).arrow_schema() if f.name not in known]):
        table.add_columns(lacking)
        yield warehouse.address(*name), lacking.names
