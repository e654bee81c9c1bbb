"""One published recommendation as its run left it: the settings, the optimiser's inputs, and the tables to picture."""

import json
from collections.abc import Iterable
from datetime import timedelta
from functools import cached_property
from itertools import combinations

import pandas as pd

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.loading import load_settings
from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.job import Job
from shelfwise_jobs.runtime.partitions.partition import Partition, partition_seed
from shelfwise_jobs.runtime.partitions.saved_inputs import part_of, unpack
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS
from shelfwise_jobs.runtime.warehouse.results import read_ledger
from shelfwise_jobs.runtime.warehouse.selection import Where, matching, on, until
from shelfwise_jobs.runtime.warehouse.tables import WarehouseTables


class SavedRecommendation:
    """`lines` are its rows of the headline table. If several runs wrote them, the latest run's inputs are used."""

    def __init__(self, warehouse: WarehouseTables, job: Job, lines: pd.DataFrame) -> None:
        assert job.review is not None
        self._warehouse, self._job, self._spec, self._lines = warehouse, job, job.review, lines
        self.key = {column: str(lines[column].iloc[0]) for column in job.review.keys}
        self._run_id, self._as_of = lines["run_id"].max(), pd.Timestamp(lines["as_of"].iloc[0]).date()

    @cached_property
    def settings(self) -> Settings:
        runs = read_ledger(self._warehouse).set_index("run_id")
        stored = json.loads(runs["configuration"][self._run_id])
        return load_settings(self._job, [self._spec.earlier_settings, stored])

    def partition(self, overrides: pd.DataFrame | None) -> Partition:
        """The saved inputs. `overrides` are the overridden rows of other recommendations, which use shared limits."""
        shared = self._shared(overrides) if self._spec.shared_limits else {}
        seed = partition_seed(self.settings.seed, list(self.key.values()))
        return Partition(self.key, seed, self._as_of, self._inputs | shared)

    @cached_property
    def inputs_alone(self) -> Partition:
        """The saved inputs, without regard to other recommendations' overrides."""
        return self.partition(None)

    @cached_property
    def earlier(self) -> pd.DataFrame:
        """The past year's headline rows of this recommendation, or of its lineage."""
        names = self._spec.briefing.lineage or self._spec.keys
        dated = until(self._as_of - timedelta(1)) & ~until(self._as_of - timedelta(366))
        return self._read(
            self._job.headline.name, dated & matching({name: [self.key[name]] for name in names})
        )

    @cached_property
    def last_run(self) -> pd.DataFrame:
        """Its rows on the last date that it had any."""
        own = self.earlier[(self.earlier[list(self.key)] == list(self.key.values())).all(axis=1)]
        return own[own["as_of"] == own["as_of"].max()] if len(own) else own

    def own_rows(self, name: str) -> pd.DataFrame:
        """What its runs wrote to a table, as far as the table has its key. Nothing if there is no such table."""
        if (table := self._warehouse.table(self._job.name, name)) is None:
            return pd.DataFrame()
        own = {column: [value] for column, value in self.key.items() if column in table.schema.names}
        return table.read(
            on(self._as_of) & matching(own | {"run_id": set(self._lines["run_id"])})
        ).to_pandas()

    @cached_property
    def pictured(self) -> dict[str, pd.DataFrame]:
        """The tables to chart: the decisions of its own run, and the latest model. What a format lacks is empty."""
        job, tables = self._job, {self._job.headline.name: self._lines}
        sources = [
            (job.optimize.tables, self._written_by(self._run_id)),
            (job.fit.tables if job.fit else (), until(self._as_of)),
        ]
        for contracts, written in sources:
            for table in contracts:
                if table.name in self._spec.pictured and table.name not in tables:
                    own = matching({name: [value] for name, value in self.key.items() if name in table.names})
                    rows = self._read(table.name, written & own)
                    latest = rows[rows["as_of"] == rows["as_of"].max()] if len(rows) else rows
                    tables[table.name] = latest[latest["run_id"] == latest["run_id"].max()].reindex(
                        columns=table.names
                    )
        return tables

    @cached_property
    def _inputs(self) -> dict[str, pd.DataFrame]:
        """An input is stored under as much of the key as it has, so every part of the key is looked up."""
        items = list(self.key.items())
        subsets = (some for size in range(len(items) + 1) for some in combinations(items, size))
        return self._saved_inputs(self._run_id, [part_of(dict(some)) for some in subsets])

    @cached_property
    def _published(self) -> pd.DataFrame:
        columns = [*self._job.headline.key, self._spec.decision, "run_id"]
        return self._read(self._job.headline.name, on(self._as_of), columns)

    def _shared(self, overrides: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
        """The shared limits as the date's latest run knew them, and `elsewhere`, the other recommendations' claims."""
        row_key, published = list(self._job.headline.key), self._published
        columns = [*row_key, self._spec.decision]
        claims, last_run = published[columns], published["run_id"].max()
        if overrides is not None:  # an override may yet be withdrawn, so the larger counts
            claims = pd.concat([claims, overrides[columns]]).groupby(row_key, as_index=False).max()
        others = (claims[list(self.key)] != list(self.key.values())).any(axis=1)
        latest = self._inputs if last_run == self._run_id else self._saved_inputs(last_run, [part_of({})])
        return {name: latest[name] for name in self._spec.shared_limits} | {"elsewhere": claims[others]}

    def _saved_inputs(self, run_id: str, parts: Iterable[str]) -> dict[str, pd.DataFrame]:
        rows = self._read(SAVED_INPUTS.name, self._written_by(run_id) & matching({"part": ["", *parts]}))
        if rows.empty:
            raise InputError(f"The saved inputs of run {run_id} are no longer kept. Run the job again.")
        # The part with no name holds only the columns. It sorts first, and stands unless the input has rows.
        return {row.input: unpack(row.data) for row in rows.sort_values("part").itertuples()}

    def _written_by(self, run_id: str) -> Where:
        return on(self._as_of) & matching({"run_id": [run_id]})

    def _read(self, table: str, where: Where, columns: list[str] | None = None) -> pd.DataFrame:
        rows = self._warehouse.table(self._job.name, table)
        if rows is None:
            raise InputError(f'The {self._job.name} table "{table}" is missing. Run the job again.')
        return rows.read(where, columns).to_pandas()
