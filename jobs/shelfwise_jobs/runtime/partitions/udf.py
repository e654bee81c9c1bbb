"""Inside the UDF: calling the job's function on each of one task's partitions.

A grouped UDF takes one table and returns one, so several tables travel stacked, each row tagged with its own.
"""

import os
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from threadpoolctl import threadpool_limits

from shelfwise.errors import Infeasible, ShelfwiseError, TooLittleEvidence
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, partition_seed
from shelfwise_jobs.runtime.partitions.pool import Crash, pool
from shelfwise_jobs.runtime.partitions.saved_inputs import pack, part_of
from shelfwise_jobs.runtime.tables.contracts import ARROW_TYPES, SQL_TYPES
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS, Status

TASK, TAG = "_task", "_table"
_Ending = tuple[tuple[Status, str | None, float | None, float], dict[str, pa.Table]]  # status row, results
_ARROW = {SQL_TYPES[kind]: arrow for kind, arrow in ARROW_TYPES.items()}


class Layout:
    """Where each table's columns lie in the stack. Tables share slots of one type, which keeps it narrow."""

    def __init__(self, types: Mapping[str, Mapping[str, str]]) -> None:
        self.types = types
        self.slots: dict[str, dict[str, str]] = {}
        self.slot_types: dict[str, str] = {}
        for name, columns in types.items():
            used: Counter[str] = Counter()
            self.slots[name] = {}
            for column, kind in columns.items():
                used[kind] += 1
                slot = f"{''.join(filter(str.isalnum, kind))}_{used[kind]}"
                self.slots[name][column], self.slot_types[slot] = slot, kind

    def ddl(self) -> str:
        return ", ".join([f"{TAG} int", *(f"{slot} {kind}" for slot, kind in self.slot_types.items())])


@dataclass(frozen=True)
class TaskFunction:
    """The UDF: takes one task's stacked inputs, and returns its stacked results."""

    keys: list[str]
    arriving: Layout
    leaving: Layout
    work: Callable[[Partition], PartitionResult]
    seed: int
    as_of: date
    ticks: str | None  # a file that grows by a byte per partition, where the driver shares the tasks' disk
    stage: str  # unique to this attempt at this stage
    processes: int  # how many worker processes the tasks share; with 0, a task works its partitions itself

    def finished(self) -> int:
        return os.path.getsize(self.ticks) if self.ticks and os.path.exists(self.ticks) else 0

    def __call__(self, rows: pa.Table) -> pa.Table:
        inputs = {name: _Groups(self._unstack(rows, name), self.keys) for name in self.arriving.types}
        results: dict[str, list[pa.Table]] = {name: [] for name in self.leaving.types}
        statuses = []
        partitions = list(next(iter(inputs.values())).spans)
        task = partial(self._work_from, inputs)
        endings = (
            pool(self.processes).results(self.stage, task, len(partitions)) if self.processes else task(0)
        )
        for values, ending in zip(partitions, endings, strict=True):
            status, tables = _crashed(ending) if isinstance(ending, Crash) else ending
            for name, table in tables.items():
                results[name].append(table)
            statuses.append((*values, *status))
            if self.ticks:
                with open(self.ticks, "ab") as ticks:
                    ticks.write(b".")
        ended = pd.DataFrame(statuses, columns=list(self.leaving.types["status"]))
        results["status"].append(self._typed("status", ended, {}))
        if SAVED_INPUTS.name in self.leaving.types:
            for name, groups in inputs.items():
                parts = {
                    part_of(dict(zip(groups.keys, key, strict=True))): s for key, s in groups.spans.items()
                }
                packed = pd.DataFrame(pack(name, groups.frame, parts), columns=SAVED_INPUTS.names)
                results[SAVED_INPUTS.name].append(self._typed(SAVED_INPUTS.name, packed, {}))
        return pa.concat_tables(self._stack(name, parts) for name, parts in results.items() if parts)

    def _work_from(self, inputs: Mapping[str, "_Groups"], first: int) -> Iterator[_Ending]:
        shared: dict[Any, Any] = {}
        with threadpool_limits(1):
            for values in list(next(iter(inputs.values())).spans)[first:]:
                key = dict(zip(self.keys, values, strict=True))
                tables = {name: groups.rows(key) for name, groups in inputs.items()}
                started = time.perf_counter()
                result, typed = self._attempt(
                    Partition(key, partition_seed(self.seed, values), self.as_of, tables, shared)
                )
                seconds = time.perf_counter() - started
                yield (result.status, result.reason or None, result.gap, seconds), typed

    def _attempt(self, partition: Partition) -> tuple[PartitionResult, dict[str, pa.Table]]:
        try:
            result = self.work(partition)
            filled = {name: rows for name, rows in result.tables.items() if len(rows)}
            return result, {name: self._typed(name, rows, partition.key) for name, rows in filled.items()}
        except Exception as error:
            return _result_of(error), {}

    def _unstack(self, rows: pa.Table, name: str) -> pd.DataFrame:
        slots = self.arriving.slots[name]
        own = rows.select(list(slots.values())).filter(
            pc.equal(rows[TAG], list(self.arriving.types).index(name))
        )
        columns = {}
        for (column, kind), values in zip(self.arriving.types[name].items(), own.columns, strict=True):
            if kind in ("date", "timestamp"):
                values = values.cast(pa.timestamp("us"))
            elif kind == "int":
                values = values.cast(pa.int64())
            elif kind.startswith("decimal"):
                values = values.cast(pa.string()).cast(
                    pa.float64()
                )  # by way of its digits, 19.99 stays 19.99
            columns[column] = values.to_pandas()
        return pd.DataFrame(columns)

    def _typed(self, name: str, rows: pd.DataFrame, key: Mapping[str, str]) -> pa.Table:
        def typed(column: str, kind: str) -> pa.Array:
            if column in key:
                return pa.repeat(key[column], len(rows))
            values = rows[column]
            plain = (
                values.to_numpy() if isinstance(values.dtype, np.dtype) else values
            )  # which is much quicker
            array = pa.array(plain, from_pandas=True)
            return array if array.type == _ARROW[kind] else array.cast(_ARROW[kind])

        return pa.table({column: typed(column, kind) for column, kind in self.leaving.types[name].items()})

    def _stack(self, name: str, parts: list[pa.Table]) -> pa.Table:
        rows = pa.concat_tables(parts).combine_chunks()
        own = {slot: rows[column] for column, slot in self.leaving.slots[name].items()}
        tag = pa.array(np.full(len(rows), list(self.leaving.types).index(name), np.int32))
        slots = {
            slot: own[slot] if slot in own else pa.nulls(len(rows), _ARROW[kind])
            for slot, kind in self.leaving.slot_types.items()
        }
        return pa.table({TAG: tag, **slots})


def _crashed(crash: Crash) -> _Ending:
    reason = f"Its process crashed ({crash.cause}): it ran out of memory, or met a fault in native code."
    return ("failed", reason, None, 0.0), {}


def _result_of(error: Exception) -> PartitionResult:
    """The status that an exception stands for."""
    if isinstance(error, TooLittleEvidence):
        return PartitionResult(status="held", reason=str(error))
    if isinstance(error, Infeasible):
        return PartitionResult(status="infeasible", reason=str(error))
    if isinstance(error, ShelfwiseError):
        return PartitionResult(status="failed", reason=str(error))
    frames = traceback.extract_tb(error.__traceback__)
    place = next((frame for frame in reversed(frames) if f"{os.sep}shelfwise" in frame.filename), frames[-1])
    where = f"{os.path.basename(place.filename)}, line {place.lineno}"
    return PartitionResult(status="failed", reason=f"{type(error).__name__}: {error} ({where})"[:1000])


class _Groups:
    """A table in one canonical order, in which each partition is a slice."""

    def __init__(self, frame: pd.DataFrame, keys: list[str]) -> None:
        self.keys = [key for key in keys if key in frame]
        columns = [*self.keys, *(column for column in frame if column not in self.keys)]
        codes = np.array([pd.factorize(frame[column], sort=True)[0] for column in columns], dtype=np.int32)
        order = np.lexsort(codes[::-1])
        self.frame = frame.take(order).reset_index(drop=True)
        changes = np.diff(codes[: len(self.keys), order], axis=1, prepend=-2).any(axis=0)
        starts = np.flatnonzero(changes) if self.keys else np.arange(min(1, len(frame)))
        firsts = self.frame[self.keys].to_numpy()[starts]
        ends = np.append(starts[1:], len(frame))
        self.spans = {
            tuple(first): slice(start, end) for first, start, end in zip(firsts, starts, ends, strict=False)
        }

    def rows(self, key: Mapping[str, str]) -> pd.DataFrame:
        rows = self.frame.iloc[self.spans.get(tuple(key[column] for column in self.keys), slice(0, 0))]
        rows.index = pd.RangeIndex(len(rows))
        return rows
