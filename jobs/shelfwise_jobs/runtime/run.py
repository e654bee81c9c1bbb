"""The state of one run, as a job's stages see it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from secrets import token_hex
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.config.scope import Scope
from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.engine.scratch import Scratch
from shelfwise_jobs.runtime.engine.sessions import Engine
from shelfwise_jobs.runtime.inputs.settled.rows import Settled
from shelfwise_jobs.runtime.warehouse.storage import Warehouse


@dataclass
class Run[JobSettings: Settings]:
    """`run["sales"]` is a validated input; an optional table that was not given is empty."""

    job: str
    run_id: str
    as_of: date
    settings: JobSettings
    scope: Scope
    engine: Engine
    scratch: Scratch
    console: Console
    warehouse: Warehouse | None
    inputs: dict[str, DataFrame] = field(default_factory=dict)
    unscreened: dict[str, DataFrame] = field(
        default_factory=dict
    )  # the inputs that screening changed, before
    columns: dict[str, set[str]] = field(default_factory=dict)  # those found, in each table that was given
    steps: dict[str, int] = field(default_factory=dict)  # the days that a row stands for, in each dated table
    notes: list[str] = field(default_factory=list)  # the warnings too
    warnings: list[str] = field(default_factory=list)
    doubts: DataFrame | None = (
        None  # partitions to hold because of a value set aside: their keys, then `doubt`
    )
    currencies: dict[str | None, str] = field(default_factory=dict)  # by country, or under None for the run
    composed: bool = False  # some input had accents stored as separate characters
    settled: Settled = field(default_factory=Settled)
    _prepared: dict[object, Any] = field(default_factory=dict)

    @property
    def spark(self) -> SparkSession:
        return self.engine.spark

    def __getitem__(self, table: str) -> DataFrame:
        return self.inputs[table]

    def has(self, table: str, column: str | None = None) -> bool:
        """Whether the user gave this table, and this column of it."""
        return table in self.columns and (column is None or column in self.columns[table])

    def keep(self, frame: DataFrame) -> DataFrame:
        """Compute `frame` now, once, however often it is used."""
        return self.scratch.keep(frame)

    def once[Prepared](self, prepare: Callable[["Run[JobSettings]"], Prepared]) -> Prepared:
        """`prepare(run)`, shared by the stages that need it."""
        if prepare not in self._prepared:
            self._prepared[prepare] = prepare(self)
        return self._prepared[prepare]

    def hold(self, doubts: DataFrame) -> None:
        """Add to `doubts`, of which a partition keeps one."""
        if self.doubts is not None:
            doubts = self.doubts.unionByName(doubts)
        self.doubts = self.keep(doubts.groupBy(*doubts.columns[:-1]).agg(F.min("doubt").alias("doubt")))

    def note(self, text: str) -> None:
        """Tell the user of an assumption or a treatment: on the console, in the report and in the ledger."""
        if text not in self.notes:
            self.notes.append(text)
            self.console.note(text)

    def warn(self, text: str) -> None:
        """A note of something that the user should correct or check."""
        if text not in self.notes:
            self.notes.append(text)
            self.warnings.append(text)
            self.console.warn(text)

    def published(self, table: str) -> DataFrame | None:
        """One of this job's published tables, over all dates, if it exists."""
        return self.warehouse.published().read(self.job, table) if self.warehouse else None


def run_id_at(moment: datetime) -> str:
    """Ids sort by time, and the ledger relies on that."""
    return f"{moment:%Y%m%dT%H%M%S%f}"[:-3] + f"-{token_hex(3)}"
