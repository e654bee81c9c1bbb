"""The ledger: one row for each run, written when it starts and again when it ends."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.runtime.config.scope import among
from shelfwise_jobs.runtime.paths import is_remote, remove_folder
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.system import FORMAT_VERSION, LEDGER, refuse_newer
from shelfwise_jobs.runtime.warehouse.storage import Warehouse
from shelfwise_jobs.runtime.warehouse.traces import no_empty_folders


class Entry:
    """One run's row."""

    def __init__(self, run: Run[Any], warehouse: Warehouse, stage: str, versions: Mapping[str, str]) -> None:
        self._run, self._warehouse = run, warehouse
        self._where = f"as_of = DATE'{run.as_of}' AND {among('run_id', [run.run_id])}"
        self._made_ledger = False
        # A mirror's address and Spark's settings may hold credentials.
        configuration = run.settings.model_dump_json(exclude={"engine": {"mirror", "spark"}})
        self._row: dict[str, Any] = dict.fromkeys(LEDGER.names) | {
            "run_id": run.run_id,
            "job": run.job,
            "as_of": run.as_of,
            "stage": stage,
            "scope": json.dumps(dict(run.scope.values)),
            "scenario": warehouse.scenario,
            "outcome": "unfinished",
            "started_at": datetime.now(UTC),
            "engine": run.engine.name,
            "package_version": version("shelfwise"),
            "format_version": FORMAT_VERSION,
            "configuration": configuration,
            "input_versions": json.dumps(dict(versions)),
        }

    def open(self) -> None:
        with self._warehouse.locked():
            formats = self._warehouse.ledger(["format_version"])["format_version"]
            refuse_newer(int(max(formats, default=0)), self._warehouse.root)
            self._made_ledger = formats.empty
            self._warehouse.append(None, LEDGER.name, self._rows())

    def is_rerun(self) -> bool:
        """Whether another run may have left rows under this job and date."""
        run, ledger = self._run, self._warehouse.ledger(["job", "as_of", "run_id"])
        same = (ledger["job"] == run.job) & (ledger["as_of"] == run.as_of)
        return bool((same & (ledger["run_id"] != run.run_id)).any())

    def close(self, outcome: str, **columns: Any) -> None:
        run = self._run
        self._row |= columns | {
            "outcome": outcome,
            "finished_at": datetime.now(UTC),
            "timings": json.dumps(run.console.timings),
            "notes": json.dumps(run.notes),
        }
        with self._warehouse.locked():
            self._warehouse.replace(None, LEDGER.name, self._rows(), self._where)

    def has_published(self) -> bool:
        """Whether the run has begun to write any table but the ledger."""
        return bool(self._warehouse.written - {self._warehouse.address(None, LEDGER.name)})

    def discard(self) -> None:
        """Remove the row, and the ledger itself if it was made for this row and the lock keeps other runs out."""
        warehouse = self._warehouse
        with warehouse.locked():
            warehouse.replace(None, LEDGER.name, self._rows()[:0], self._where)
            on_this_machine = (
                warehouse.engine.local and not warehouse.tables.catalog and not is_remote(warehouse.root)
            )
            if self._made_ledger and on_this_machine and warehouse.ledger(["run_id"]).empty:
                remove_folder(warehouse.address(None, LEDGER.name))
                Path(warehouse.root, ".lock").unlink()

    def _rows(self) -> pa.Table:
        return pa.Table.from_pylist([self._row], LEDGER.arrow_schema())


@contextmanager
def recorded(run: Run[Any], stage: str, versions: Mapping[str, str]) -> Iterator[Entry]:
    """The run's open entry, which the block closes.

    An error closes it as failed. Bad input removes it instead, since such a run must leave nothing written.
    """
    assert run.warehouse is not None
    entry = Entry(run, run.warehouse, stage, versions)
    with no_empty_folders(run.warehouse.root):
        entry.open()
        try:
            yield entry
        except Exception as error:
            # Readers need the row to tell which rows of the other tables were never published.
            too_late = isinstance(error, InputError) and entry.has_published()
            with suppress(Exception):  # whatever stopped the run may stop this too, and leave it unfinished
                if isinstance(error, InputError) and not too_late:
                    entry.discard()
                else:
                    entry.close("failed", message=str(error)[:2000])
            if too_late:
                raise ShelfwiseError(f"The run stopped while publishing. {error}") from error
            raise
