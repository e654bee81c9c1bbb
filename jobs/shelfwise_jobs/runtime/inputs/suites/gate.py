"""Holding a run to the retailer's own suites."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame

from shelfwise.errors import InputError, RuleBroken
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.inputs.suites.findings import Finding
from shelfwise_jobs.runtime.inputs.validation import CheckedTable
from shelfwise_jobs.runtime.job import Frames, Job
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column
from shelfwise_jobs.runtime.tables.system import VALIDATION, status_table
from shelfwise_jobs.runtime.warehouse.publishing import stamped

_STAMPS = (Column("run_id", "text", ""), Column("as_of", "date", ""))


@dataclass
class Gate:
    """The suites that the configuration names, and what they have found so far."""

    suites: dict[str, list[Any]] = field(default_factory=dict)  # by table
    findings: list[Finding] = field(default_factory=list)

    @classmethod
    def load(cls, job: Job, paths: Mapping[str, list[str]]) -> "Gate":
        """Read the suites. Loading a configuration does not, so that a stored one outlives its suite files."""
        decided = (*job.optimize.tables, status_table(job.optimize.keys))
        tables = {table.name: replace(table, columns=table.columns + _STAMPS) for table in decided}
        tables |= {table.name: table for table in job.inputs}
        for name in sorted(paths.keys() - tables.keys()):
            raise InputError(
                f"Configuration: validation.suites.{name} is no input or decision table of the {job.name} job. "
                f"{suggestion(name, tables)}"
            )
        if not any(paths.values()):
            return cls()
        from shelfwise_jobs.runtime.inputs.suites.files import read_suite

        suites = {
            name: [read_suite(path, tables[name]) for path in own] for name, own in paths.items() if own
        }
        for name, own in suites.items():
            if len({suite.name for suite in own}) < len(own):
                raise InputError(
                    f"validation.suites.{name}: two suites have the same name. Rename or drop one."
                )
        return cls(suites)

    @property
    def results(self) -> pd.DataFrame:
        """Rows of the `validation` table."""
        return pd.DataFrame([finding.row() for finding in self.findings], columns=VALIDATION.names)

    def check_inputs(self, run: Run[Any], job: Job, tables: list[CheckedTable]) -> list[str]:
        """The lines of a complaint, if any. Suites see the columns that were given, before any treatment."""
        for table in job.inputs:
            if table.name in self.suites and table.name in run.inputs and not run.has(table.name):
                run.warn(f"validation.suites.{table.name} was not run, since there is no such input.")
        given = {
            checked.table.name: checked.valid().select(
                *(f"`{name}`" for name in checked.table.names if run.has(checked.table.name, name))
            )
            for checked in tables
            if checked.table.name in self.suites
        }
        failures = self._check(run, given)
        return failures and [*failures, "Correct the data or the suite. A severity of warning only warns."]

    def check_decisions(self, run: Run[Any], decided: Frames) -> None:
        """Suites see the rows as they would be published."""
        chosen = {
            name: stamped(run, run.scope.apply(decided[name])) for name in self.suites if name in decided
        }
        if not chosen:
            return
        with run.console.stage("expect"):
            if failures := self._check(run, chosen):
                way_out = (
                    "Nothing was published. Change the rules or the suite. A severity of warning only warns."
                )
                raise RuleBroken("\n".join([*failures, way_out]))

    def _check(self, run: Run[Any], tables: Mapping[str, DataFrame]) -> list[str]:
        """Warn of the failures that do not stop the run, and return those that do."""
        found = []
        for name, rows in tables.items():
            from shelfwise_jobs.runtime.inputs.suites.running import run_suite

            count = rows.count()
            for suite in self.suites[name]:
                found += [Finding(name, suite.name, count, r) for r in run_suite(run.engine, suite, rows)]
        self.findings += found
        for finding in found:
            if not finding.passed and not finding.stops:
                run.warn(finding.sentence())
        return [finding.sentence() for finding in found if finding.stops]
