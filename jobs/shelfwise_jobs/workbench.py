"""What-ifs on one published unit: the job's own code on its stored inputs and model, with no engine."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.dataset as ds

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.bucket import Partition, partition_seed
from shelfwise_jobs.runtime.configuration import load_settings, parse_value
from shelfwise_jobs.runtime.report import Block
from shelfwise_jobs.runtime.results import open_table, read_ledger
from shelfwise_jobs.runtime.settings import Settings
from shelfwise_jobs.runtime.workings import WORKINGS, part_of, unpack

Changes = Sequence[Mapping[str, Any]]  # each has the headline table's key, and the column decided


@dataclass(frozen=True)
class Valued:
    """All of a unit's rows, with other decisions and what to expect of them."""

    lines: pd.DataFrame
    broken: list[BrokenRule]
    blocks: list[Block] = field(default_factory=list)
    message: str = ""


class Workbench:
    """`lines` are one unit's rows of the job's headline table."""

    def __init__(self, warehouse: str | Path, job: str, lines: pd.DataFrame) -> None:
        self._warehouse, self._job = warehouse, find_job(job)
        if self._job.desk is None or lines.empty:
            raise InputError(f"There are no {job} decisions here to review.")
        self._desk, self._row_key = self._job.desk, list(self._job.headline.key)
        self.lines = lines.sort_values(self._row_key, ignore_index=True)
        self._key = {column: str(lines[column].iloc[0]) for column in self._desk.unit}
        self._run_id, self._as_of = lines["run_id"].max(), pd.Timestamp(lines["as_of"].iloc[0]).date()

    def pictures(self) -> list[Block]:
        return self._desk.pictures(self._pictured)

    def rules(self) -> list[dict[str, Any]]:
        """The rules as they stood for this unit."""
        rules = self._settings.overridden(getattr(self._settings, "rules"), self._key)  # noqa: B009
        fields = type(rules).model_fields
        return [
            {"name": name, "value": value, "doc": " ".join((fields[name].description or "").split())}
            for name, value in rules.model_dump(mode="json").items()
        ]

    def revalue(
        self, changes: Changes, rules: Mapping[str, Any] | None = None, elsewhere: pd.DataFrame | None = None
    ) -> Valued:
        """The recommendation with `changes`. `elsewhere` is other units' overrides, which may share its limits."""
        return self._valued(self._changed(self.lines, self._locks(changes)), rules, elsewhere)

    def reoptimise(
        self, changes: Changes, rules: Mapping[str, Any] | None = None, elsewhere: pd.DataFrame | None = None
    ) -> Valued:
        """The best decisions with `changes` locked. Raises Infeasible if the rules then clash."""
        outcome = self._desk.redo(self._with(rules), self._partition(elsewhere), self._locks(changes))
        decided = outcome.tables[self._job.headline.name].assign(**self._key)
        valued = self._valued(self._changed(self.lines, decided), rules, elsewhere)
        redone = {name: rows for name, rows in outcome.tables.items() if name in self._desk.pictured}
        blocks = self._desk.pictures(self._pictured | redone | {self._job.headline.name: valued.lines})
        return Valued(valued.lines, valued.broken, blocks, outcome.reason)

    def _valued(
        self, lines: pd.DataFrame, rules: Mapping[str, Any] | None, elsewhere: pd.DataFrame | None
    ) -> Valued:
        expected, broken = self._desk.value(self._with(rules), self._partition(elsewhere), lines)
        expected = (
            expected.assign(**self._key)
            .set_index(self._row_key)
            .reindex(lines.set_index(self._row_key).index)
        )
        updated = {
            name: expected[name].to_numpy()
            for name in expected
            if name in lines and not name.startswith("current_")
        }
        if "arm" in lines and (lines["arm"] == "control").any():
            # Today's decision need not obey the rules, and another would spoil the experiment.
            moved = not lines[self._desk.decision].equals(self.lines[self._desk.decision])
            broken = [BrokenRule("experiment", "this is a control arm, which keeps today's decision")] * moved
        return Valued(lines.assign(**updated), broken)

    def _locks(self, changes: Changes) -> pd.DataFrame:
        decision = self._desk.decision
        known = {tuple(map(str, key)): tuple(key) for key in self.lines[self._row_key].to_numpy(object)}
        digits, least, form = (2, 0.01, "above zero, to the cent") if decision == "price" else (0, 0, "whole")
        wanted = {}
        for change in changes:
            named = {**self._key, **change}
            key = tuple(str(named.get(column)) for column in self._row_key)
            foreign = any(str(named[column]) != value for column, value in self._key.items())
            if foreign or (key not in known and self._desk.new_row is None):
                raise InputError(f"{' / '.join(key)} is not among these decisions.")
            value = float(pd.to_numeric(pd.Series([change.get(decision)]), errors="coerce").iloc[0])
            if not (least <= value < 1e12 and abs(round(value, digits) - value) < 1e-9):
                raise InputError(
                    f'{" / ".join(key)}: the {decision} "{change.get(decision)}" should be {form}.'
                )
            wanted[known.get(key, key)] = value
        columns = [*self._row_key, decision]
        locks = pd.DataFrame([(*key, value) for key, value in wanted.items()], columns=columns)
        return locks.astype(self.lines[columns].dtypes)

    def _changed(self, lines: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
        """A change may add a row, as when a store is to carry a product that the plan left out."""
        decision, changes = self._desk.decision, changes.set_index(self._row_key)
        rows = lines.set_index(self._row_key)
        added = changes[~changes.index.isin(rows.index) & (changes[decision] > 0)]
        if len(added):
            filled = {name: 0 for name in rows if name.startswith("current_")} | dict(
                self._desk.new_row or {}
            )
            filled |= {name: lines[name].iloc[0] for name in ("run_id", "as_of", "arm", "cluster_id")}
            rows = pd.concat([rows, added[[decision]].assign(**filled)])
        values = changes[decision].reindex(rows.index).fillna(rows[decision]).astype(lines[decision].dtype)
        return rows.assign(**{decision: values}).reset_index()[lines.columns]

    def _with(self, rules: Mapping[str, Any] | None) -> Settings:
        if not rules:
            return self._settings
        typed = {
            name: parse_value(value, name) if isinstance(value, str) else value
            for name, value in rules.items()
        }
        mine = {"where": {c: v for c, v in self._key.items() if c in self._job.override_by}, "rules": typed}
        stored = self._settings.model_dump(mode="json", exclude_unset=True)
        return load_settings(self._job, [stored, {"overrides": [*stored.get("overrides", []), mine]}])

    @cached_property
    def _settings(self) -> Settings:
        runs = read_ledger(self._warehouse).set_index("run_id")
        return load_settings(self._job, [json.loads(runs["configuration"][self._run_id])])

    def _partition(self, overrides: pd.DataFrame | None) -> Partition:
        tables = dict(self._inputs)
        if self._desk.shared_limits:
            columns = [*self._row_key, self._desk.decision]
            others = self._read(self._job.headline.name, ds.field("as_of") == self._as_of, columns)
            if overrides is not None and len(
                overrides
            ):  # an override may yet be withdrawn, so the larger counts
                others = pd.concat([others, overrides[columns]]).groupby(self._row_key, as_index=False).max()
            tables["elsewhere"] = others[(others[list(self._key)] != list(self._key.values())).any(axis=1)]
        seed = partition_seed(self._settings.seed, list(self._key.values()))
        return Partition(self._key, seed, self._as_of, tables)

    @cached_property
    def _inputs(self) -> dict[str, pd.DataFrame]:
        items = list(self._key.items())
        parts = ["", *(part_of(dict(some)) for n in range(len(items) + 1) for some in combinations(items, n))]
        rows = self._read(WORKINGS.name, (ds.field("run_id") == self._run_id) & ds.field("part").isin(parts))
        if rows.empty:
            raise InputError(f"The workings of run {self._run_id} are no longer kept. Run the job again.")
        return {row.input: unpack(row.data) for row in rows.sort_values("part").itertuples()}

    @cached_property
    def _pictured(self) -> dict[str, pd.DataFrame]:
        tables = {self._job.headline.name: self.lines}
        decided = {table.name for table in self._job.optimize.tables}
        contracts = {
            table.name: table
            for stage in (self._job.fit, self._job.optimize)
            if stage
            for table in stage.tables
        }
        for name in set(self._desk.pictured) - set(tables):
            own = ds.field("run_id") == self._run_id if name in decided else ds.field("as_of") <= self._as_of
            for column in self._key.keys() & set(contracts[name].names):
                own &= ds.field(column) == self._key[column]
            rows = self._read(name, own)
            latest = rows[rows["as_of"] == rows["as_of"].max()] if len(rows) else rows
            tables[name] = latest.loc[latest["run_id"] == latest["run_id"].max(), contracts[name].names]
        return tables

    def _read(self, table: str, where: ds.Expression, columns: list[str] | None = None) -> pd.DataFrame:
        rows = open_table(self._warehouse, self._job.name, table)
        if rows is None:
            raise InputError(f'The {self._job.name} table "{table}" is missing. Run the job again.')
        return rows.to_table(columns=columns, filter=where).to_pandas()
