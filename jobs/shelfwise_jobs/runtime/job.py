"""What a job declares so that the platform can run it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd
from pyspark.sql import Column as Expression
from pyspark.sql import DataFrame

from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.experiments.spec import ExperimentSpec
from shelfwise_jobs.runtime.report import Figure, Report
from shelfwise_jobs.runtime.review_spec import ReviewSpec
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table

Frames = dict[str, DataFrame]
Read = Callable[[str], pd.DataFrame]  # a published table, by name


@dataclass(frozen=True)
class Stage:
    """Fitting or optimising.

    `compute` takes the run and the previous stage's tables. It returns a frame for each of `tables`, and the
    partition runner's `status`. The optimise stage's last table is the job's headline table.

    `--only` cannot narrow a table that lacks the column it names. Such a table is replaced whole, so `compute`
    must return all of its rows.
    """

    keys: tuple[str, ...]
    tables: tuple[Table, ...]
    compute: Callable[[Run[Any], Frames], Frames]
    shared: bool = False  # a decision also needs the stored models of what `--only` leaves out


@dataclass(frozen=True)
class Sample:
    """Input tables that are ready to run: a simulated retailer, or public data."""

    tables: Mapping[str, pd.DataFrame]
    as_of: date
    config: Mapping[str, Any] = field(default_factory=dict)
    credit: str = ""
    true_gain: Callable[[Read], float] | None = None  # of the decisions over their baseline, on true demand
    judge: Callable[[Read], list[Figure]] | None = None  # sets measured effects beside the true ones


@dataclass(frozen=True)
class ScreeningSpec:
    """How screening reaches a job's decisions.

    `lines` lists what is about to be decided, with the optimise stage's keys and every column by which a screen
    `holds`. `precedents` adds two columns to the headline table's rows: `forecast`, in units, and `precedent`, the
    most that was sold in a like span.
    """

    lines: Callable[[Run[Any]], DataFrame]
    precedents: Callable[[Run[Any], DataFrame], DataFrame]
    precedent: str  # completes "The forecast is 13 times ...", as in "its best week"
    objection: Callable[[], Expression] | None = None  # on a headline row: why else to flag it, or null


@dataclass(frozen=True)
class Catalogue:
    """Where a job's products are described, and which of its amounts the optimiser values with tax included."""

    products: str  # the input with their `name` and `tax_rate`
    key: tuple[str, ...]  # its key, which the headline table has too
    location: str | None  # the headline column that names a place
    gross: tuple[str, ...] = ()  # columns of the optimise stage's tables


@dataclass(frozen=True)
class Job:
    """A job, as the registry hands it to the command line."""

    name: str
    summary: str
    inputs: tuple[Table, ...]  # a table comes after those that it refers to
    settings: type[Settings]
    fit: Stage | None
    optimize: Stage
    scope_by: tuple[str, ...]  # the columns that --only accepts
    override_by: tuple[str, ...]  # the columns that an override can match on
    report: Callable[[Run[Any], Frames], Report]
    simulate: Callable[[int, int], Sample]  # of the scale and the seed
    check_inputs: Callable[[Run[Any]], None] | None = (
        None  # raises InputError for what no contract can express
    )
    backtest: Callable[[Run[Any]], pd.DataFrame] | None = None  # rows of BACKTEST
    catalogue: Catalogue | None = None  # set by `with_catalogue`
    screening: ScreeningSpec | None = None
    review: ReviewSpec | None = None
    experiment: ExperimentSpec | None = None  # set by `with_experiment`
    examples: Mapping[str, Callable[[], Sample]] = field(default_factory=dict)

    @property
    def headline(self) -> Table:
        return self.optimize.tables[-1]

    def with_columns(self, *columns: Column) -> "Job":
        """The job with more columns in its headline table, which a step after the optimiser fills."""
        headline = replace(self.headline, columns=self.headline.columns + columns)
        return replace(self, optimize=replace(self.optimize, tables=(*self.optimize.tables[:-1], headline)))
