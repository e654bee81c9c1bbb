"""What-ifs on one published recommendation: the job's own code on its stored inputs and model, with no engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from pydantic import BaseModel

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.what_if.saved import SavedRecommendation
from shelfwise_jobs.review.what_if.targets import broken_targets
from shelfwise_jobs.runtime.config.loading import load_settings, parse_value
from shelfwise_jobs.runtime.config.settings import Settings
from shelfwise_jobs.runtime.report import Block
from shelfwise_jobs.runtime.warehouse.opening import Place, open_warehouse

Changes = Sequence[Mapping[str, Any]]  # each has the headline table's key, and the column decided

# What all of a store's rows have in common.
_SHARED = ("run_id", "as_of", "arm", "cluster_id", "stratum", "currency", "location_name")
_ALONE = (
    "You changed nothing, and yet these values differ from the recommendation. The run decided it along with others, "
    "under what they share: limits, shoppers, price tests or an experiment. Re-optimising searches for it alone."
)


@dataclass(frozen=True)
class Valued:
    """All of a recommendation's rows, with other decisions and what to expect of them."""

    lines: pd.DataFrame
    broken: list[BrokenRule]
    blocks: list[Block] = field(default_factory=list)
    message: str = ""


class WhatIf:
    """`lines` are one recommendation's rows of the job's headline table."""

    def __init__(self, warehouse: Place, job: str, lines: pd.DataFrame) -> None:
        self._job = find_job(job)
        if self._job.review is None or lines.empty:
            raise InputError(f"There are no {job} decisions here to review.")
        self.spec, self.row_key = self._job.review, list(self._job.headline.key)
        self.lines = lines.sort_values(self.row_key, ignore_index=True)
        warehouse = open_warehouse(warehouse)
        self.saved = SavedRecommendation(warehouse, self._job, self.lines)
        self._key, self._warehouse = self.saved.key, warehouse

    def pictures(self) -> list[Block]:
        return self.spec.pictures(self.saved.pictured)

    def rules(self) -> BaseModel:
        """The rules as they stood for this recommendation."""
        settings: Any = self.saved.settings  # a decision job's have `rules`
        shared = {name: self.lines[name].iloc[0] for name in self._job.override_by if name in self.lines}
        shared = {name: value for name, value in shared.items() if self.lines[name].nunique() == 1}
        rules: BaseModel = settings.overridden(settings.rules, shared | self._key)
        return rules

    @cached_property
    def choices(self) -> list[Sequence[float]]:
        """The values that each line's own rules allow. Rules between lines may forbid some of them."""
        try:
            return self.spec.briefing.choices(self.saved.settings, self.saved.inputs_alone, self.lines)
        except ShelfwiseError:  # it has no model, or its rules clash
            return [[] for _ in range(len(self.lines))]

    def followed(self, changes: Changes) -> Changes:
        """The changes, and those of the lines that the rules tie to them."""
        if (follow := self.spec.briefing.follow) is None:
            return changes
        locks, decision = self.locks(changes), self.spec.decision
        lines = self._changed(locks)
        own = pd.Series(lines.set_index(self.row_key).index.isin(locks.set_index(self.row_key).index))
        values = follow(self.saved.settings, self.saved.inputs_alone, lines, own)
        moved = lines.assign(**{decision: values})[own | (values != lines[decision])]
        followed: Changes = moved[[*self.row_key, decision]].to_dict("records")
        return followed

    def revalue(
        self, changes: Changes, rules: Mapping[str, Any] | None = None, elsewhere: pd.DataFrame | None = None
    ) -> Valued:
        """Forecast the recommendation with `changes`. `elsewhere` holds the overrides that use its shared limits."""
        lines = self._changed(self.locks(changes))
        return self._valued(self._settings_with(rules), elsewhere, lines)

    def reoptimise(
        self, changes: Changes, rules: Mapping[str, Any] | None = None, elsewhere: pd.DataFrame | None = None
    ) -> Valued:
        """The best decisions with `changes` locked. Raises Infeasible if the rules then clash."""
        settings, headline = self._settings_with(rules), self._job.headline.name
        result = self.spec.reoptimise(settings, self.saved.partition(elsewhere), self.locks(changes))
        lines = self._changed(result.tables[headline].assign(**self._key))
        valued = self._valued(settings, elsewhere, lines)
        redone = {
            name: self._without_tax(rows, lines)
            for name, rows in result.tables.items()
            if name in self.spec.pictured
        }
        blocks = self.spec.pictures(self.saved.pictured | redone | {headline: valued.lines})
        unprompted = not (
            changes or rules or valued.lines[self.spec.decision].equals(self.lines[self.spec.decision])
        )
        return Valued(valued.lines, valued.broken, blocks, result.reason or _ALONE * unprompted)

    def _valued(self, settings: Settings, elsewhere: pd.DataFrame | None, lines: pd.DataFrame) -> Valued:
        expected, broken = self.spec.revalue(settings, self.saved.partition(elsewhere), lines)
        expected = expected.assign(**self._key).set_index(self.row_key)
        keys, decision = lines.set_index(self.row_key).index, self.spec.decision
        if unchecked := [key for key in keys if key not in expected.index]:
            raise InputError(
                f"The latest run did not cover {' / '.join(map(str, unchecked[0]))}, so it cannot be checked. "
                f"Check the name, or run all of {' / '.join(self._key.values())} again."
            )
        expected = self._without_tax(expected.reindex(keys), lines)
        revalued = [name for name in expected if name in lines and name != decision]
        updated = {
            name: expected[name].reindex(keys).to_numpy()
            for name in revalued
            if not name.startswith("current_")
        }
        broken = broken + broken_targets(
            self._warehouse, self._job, self.lines, lines.assign(**updated), elsewhere
        )
        if "arm" in lines and (lines["arm"] == "control").any():
            # Today's decision need not obey the rules, and another would spoil the experiment.
            spoilt = BrokenRule("experiment", "this is a control arm, which keeps today's decision")
            broken = [] if lines[decision].equals(self.lines[decision]) else [spoilt]
        return Valued(lines.assign(**updated), broken)

    def _without_tax(self, rows: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
        """`rows` as a run would publish them. Rows that are not the lines themselves get the lines' mean rate."""
        if self._job.catalogue is None or "tax_rate" not in lines:
            return rows
        rates = lines["tax_rate"].astype(float).fillna(0)
        divisor = 1 + (rates.to_numpy() if rows.index.names == self.row_key else rates.mean())
        return rows.assign(
            **{name: rows[name] / divisor for name in self._job.catalogue.gross if name in rows}
        )

    def locks(self, changes: Changes) -> pd.DataFrame:
        """The changes as rows of the headline table's key and decision. Raises InputError for a bad one."""
        decision = self.spec.decision
        known = {tuple(map(str, key)): tuple(key) for key in self.lines[self.row_key].to_numpy(object)}
        digits, least, form = (2, 0.01, "above zero, to the cent") if decision == "price" else (0, 0, "whole")
        wanted = {}
        for change in changes:
            named = {**self._key, **change}
            key = tuple(str(named.get(column)) for column in self.row_key)
            foreign = any(str(named[column]) != value for column, value in self._key.items())
            if foreign or (key not in known and self.spec.new_row is None):
                raise InputError(f"{' / '.join(key)} is not among these decisions.")
            value = float(pd.to_numeric(pd.Series([change.get(decision)]), errors="coerce").iloc[0])
            if not (least <= value < 1e12 and abs(round(value, digits) - value) < 1e-9):
                raise InputError(
                    f'{" / ".join(key)}: the {decision} "{change.get(decision)}" should be {form}.'
                )
            wanted[known.get(key, key)] = round(value, digits)
        columns = [*self.row_key, decision]
        locks = pd.DataFrame([(*key, value) for key, value in wanted.items()], columns=columns)
        return locks.astype(self.lines[columns].dtypes)

    def _changed(self, changes: pd.DataFrame) -> pd.DataFrame:
        """A change may add a row, as when a store is to carry a product that the plan left out."""
        lines, decision = self.lines, self.spec.decision
        rows, changes = lines.set_index(self.row_key), changes.set_index(self.row_key)
        added = changes[~changes.index.isin(rows.index) & (changes[decision] > 0)]
        if len(added):
            today = {name: 0 for name in rows if name.startswith("current_")}
            stamps = {name: lines[name].iloc[0] for name in _SHARED if name in lines}
            filled = {**today, **(self.spec.new_row or {}), **stamps}
            rows = pd.concat([rows, added[[decision]].assign(**filled)])
        values = changes[decision].reindex(rows.index).fillna(rows[decision]).astype(lines[decision].dtype)
        if "price_test" in rows:  # a price of the merchant's own is no test
            rows = rows.assign(price_test=rows["price_test"].where(values == rows[decision]))
        return rows.assign(**{decision: values}).reset_index()[lines.columns]

    def _settings_with(self, rules: Mapping[str, Any] | None) -> Settings:
        """The run's, with these rules as one more override."""
        if not rules:
            return self.saved.settings
        typed = {
            name: parse_value(value, name) if isinstance(value, str) else value
            for name, value in rules.items()
        }
        mine = {"where": {c: v for c, v in self._key.items() if c in self._job.override_by}, "rules": typed}
        stored = self.saved.settings.model_dump(mode="json", exclude_unset=True)
        return load_settings(self._job, [stored, {"overrides": [*stored.get("overrides", []), mine]}])
