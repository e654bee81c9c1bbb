"""Computing a stage, counting how its partitions ended, and checking its tables against their contracts."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from shelfwise.errors import RuleBroken, ShelfwiseError
from shelfwise_jobs.runtime.engine.frames import conform
from shelfwise_jobs.runtime.inputs.validation import CheckedTable, Look, look_at, validate
from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.system import FIT_STATUS, SAVED_INPUTS, STATUSES, status_table

_PROBLEMS_SHOWN = 5


@dataclass
class StageRunner:
    run: Run[Any]
    checked: list[CheckedTable] = field(default_factory=list)
    counts: dict[str, dict[str, int]] = field(default_factory=dict)  # partitions by stage, then status

    def compute(self, name: str, stage: Stage, compute: Callable[[], Frames]) -> Frames:
        """The stage's tables, checked, and in the order in which to commit them."""
        with self.run.console.stage(name) as remarks:
            computed = compute()
            status = status_table(stage.keys, FIT_STATUS if name == "fit" else "status")
            computed[status.name] = computed.pop("status")
            tables = [*stage.tables, status] if name == "fit" else [status, *stage.tables]
            tables = [table for table in tables if table.name in computed or not table.optional]
            frames = {table.name: conform(computed[table.name], table) for table in tables}
            found = Counter(
                {row[0]: row[1] for row in frames[status.name].groupBy("status").count().collect()}
            )
            self.counts[name] = {state: found[state] for state in STATUSES if found[state]}
            remarks += [f"{count:,} {state}" for state, count in self.counts[name].items()] or [
                "nothing to do"
            ]
        if found["failed"] or found["infeasible"]:
            self._note_problems(frames[status.name], stage.keys)
        if found["failed"] and found["failed"] == found.total():
            raise ShelfwiseError(
                f"Every partition failed in the {name} stage, so nothing was published. {self.run.notes[-1]}"
            )
        with self.run.console.stage("check"):
            outputs = [(frames[table.name], table) for table in tables]
            for (frame, table), look in zip(outputs, look_at(outputs, self.run.inputs), strict=True):
                self._check(frame, table, look)
        return frames | {name: computed[name] for name in computed.keys() & {SAVED_INPUTS.name}}

    def _note_problems(self, status: DataFrame, keys: tuple[str, ...]) -> None:
        bad = status.where("status IN ('failed', 'infeasible')").orderBy(*keys)
        for row in bad.limit(_PROBLEMS_SHOWN).collect():
            self.run.warn(f"{', '.join(row[key] for key in keys)}: {row['status']}. {row['reason']}")

    def _check(self, frame: DataFrame, table: Table, look: Look) -> None:
        self.checked.append(checked := validate(frame, table, self.run.inputs, look=look))
        if not checked.passed:
            faults = checked.complaints(f"output {table.name}")
            raise RuleBroken("\n".join([*faults, "Nothing was published. This is a fault in Shelfwise."]))
