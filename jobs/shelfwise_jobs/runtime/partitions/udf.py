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
from threadpoolctl import threadpool_limits

from shelfwise.errors import Infeasible, ShelfwiseError, TooLittleEvidence
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, partition_seed
from shelfwise_jobs.runtime.partitions.pool import Crash, pool
from shelfwise_jobs.runtime.partitions.saved_inputs import pack, part_of
from shelfwise_jobs.runtime.tables.contracts import ARROW_TYPES, SQL_TYPES
from shelfwise_jobs.runtime.tables.system import SAVED_INPUTS, Status

TASK, TAG = "_task", "_table"
_Ending = tuple[tuple[Status, str | None, float | None, float], list[pa.Table]]  # status row, results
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

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        inputs = {name: _Groups(self._unstack(rows, name), self.keys) for name in self.arriving.types}
        results: list[pa.Table] = []
        statuses = []
        partitions = list(next(iter(inputs.values())).spans)
        task = partial(self._work_from, inputs)
        endings = (
            pool(self.processes).results(self.stage, task, len(partitions)) if self.processes else task(0)
        )
        for values, ending in zip(partitions, endings, strict=True):
            status, stacked = _crashed(ending) if isinstance(ending, Crash) else ending
            results += stacked
            statuses.append((*values, *status))
            if self.ticks:
                with open(self.ticks, "ab") as ticks:
                    ticks.write(b".")
        results.append(
            self._stack("status", pd.DataFrame(statuses, columns=list(self.leaving.types["status"])), {})
        )
        if SAVED_INPUTS.name in self.leaving.types:
            for name, groups in inputs.items():
                parts = {
                    part_of(dict(zip(groups.keys, key, strict=True))): s for key, s in groups.spans.items()
                }
                packed = pd.DataFrame(pack(name, groups.frame, parts), columns=SAVED_INPUTS.names)
                results.append(self._stack(SAVED_INPUTS.name, packed, {}))
        nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
        return pa.concat_tables(results).to_pandas(types_mapper=nullable.get)

    def _work_from(self, inputs: Mapping[str, "_Groups"], first: int) -> Iterator[_Ending]:
        shared: dict[Any, Any] = {}
        with threadpool_limits(1):
            for values in list(next(iter(inputs.values())).spans)[first:]:
                key = dict(zip(self.keys, values, strict=True))
                tables = {name: groups.rows(key) for name, groups in inputs.items()}
                started = time.perf_counter()
                result, stacked = self._attempt(
                    Partition(key, partition_seed(self.seed, values), self.as_of, tables, shared)
                )
                seconds = time.perf_counter() - started
                yield (result.status, result.reason or None, result.gap, seconds), stacked

    def _attempt(self, partition: Partition) -> tuple[PartitionResult, list[pa.Table]]:
        try:
            result = self.work(partition)
            return result, [
                self._stack(name, rows, partition.key) for name, rows in result.tables.items() if len(rows)
            ]
        except Exception as error:
            return _result_of(error), []

    def _unstack(self, rows: pd.DataFrame, name: str) -> pd.DataFrame:
        own = np.flatnonzero(rows[TAG].to_numpy() == list(self.arriving.types).index(name))
        columns = {}
        for column, slot in self.arriving.slots[name].items():
            values = rows[slot].take(own).reset_index(drop=True)
            kind = self.arriving.slot_types[slot]
            if kind in ("date", "timestamp"):
                values = pd.to_datetime(values, utc=True).dt.tz_localize(None).astype("datetime64[us]")
            elif kind == "boolean" and not values.isna().any():
                values = values.astype(bool)
            elif kind in ("bigint", "int") and (values % 1 == 0).all():
                values = values.astype(np.int64)  # the other tables' nulls had made floats of them
            elif kind in ("bigint", "int", "double") or kind.startswith("decimal"):
                values = values.astype(np.float64)
            columns[column] = values
        return pd.DataFrame(columns)

    def _stack(self, name: str, rows: pd.DataFrame, key: Mapping[str, str]) -> pa.Table:
        arrays = {TAG: pa.array(np.full(len(rows), list(self.leaving.types).index(name), np.int32))}
        sources = {slot: column for column, slot in self.leaving.slots[name].items()}
        for slot, kind in self.leaving.slot_types.items():
            if slot not in sources:
                arrays[slot] = pa.nulls(len(rows), _ARROW[kind])
            elif sources[slot] in key:
                arrays[slot] = pa.repeat(key[sources[slot]], len(rows))
            else:
                arrays[slot] = pa.array(rows[sources[slot]], from_pandas=True).cast(_ARROW[kind])
        return pa.table(arrays)


def _crashed(crash: Crash) -> _Ending:
    reason = f"Its process crashed ({crash.cause}): it ran out of memory, or met a fault in native code."
    return ("failed", reason, None, 0.0), []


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
