"""Dealing partitions to tasks, so that the tasks take about as long as each other and each fits in memory."""

import heapq
import math
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.partitions.udf import TASK

Cost = Callable[[pd.DataFrame], pd.Series]
"""The partitions' relative running times, from their rows of each input, which has a column under its own name."""

PACKED = "packed_rows"  # an input with this column counts each of its rows as that many
MAX_PARTITION_ROWS = 25_000_000
_TASK_ROWS = 1_000_000  # a task holds all of its partitions in memory
_WORD = 2**32 - 1


def partition_sizes(keys: list[str], inputs: Mapping[str, DataFrame]) -> pd.DataFrame:
    """Each partition that the first input names, with its rows of each input that has all the keys."""
    names = [name for name, frame in inputs.items() if set(keys) <= set(frame.columns)]
    weights = [f"greatest({PACKED}, 1L)" if PACKED in inputs[name].columns else "1L" for name in names]
    keyed = (
        inputs[name].selectExpr(*(f"`{key}`" for key in keys), f"{at} AS _input", f"{weight} AS _rows")
        for at, (name, weight) in enumerate(zip(names, weights, strict=True))
    )
    counts = (
        F.expr(f"sum(CASE WHEN _input = {at} THEN _rows ELSE 0L END) AS _{at}") for at in range(len(names))
    )
    counted = reduce(lambda a, b: a.unionByName(b), keyed).groupBy(*keys).agg(*counts).where("_0 > 0")
    sizes = counted.toArrow().to_pandas().set_index(keys).set_axis(names, axis=1).sort_index()
    if len(sizes) and (rows := sizes.sum(axis=1)).max() > MAX_PARTITION_ROWS:
        name = " / ".join(rows.index.to_frame().iloc[rows.argmax()])
        raise InputError(
            f"{name} has {rows.max():,} rows to hold in one task, and the limit is {MAX_PARTITION_ROWS:,}. "
            "Shorten the history, or split it into smaller groups."
        )
    return sizes


def deal(sizes: pd.DataFrame, cost: Cost | None, tasks: int) -> tuple[pa.Table, int]:
    """The partitions' keys with their TASK, and the number of tasks. By default a partition costs its rows."""
    rows = sizes.sum(axis=1)
    count = max(1, min(len(sizes), max(tasks, math.ceil(rows.sum() / _TASK_ROWS))))
    seats = balanced((cost(sizes) if cost else rows).to_numpy(float), rows.to_numpy(float), count)
    keys = {name: pa.array(values, pa.string()) for name, values in sizes.index.to_frame().items()}
    return pa.table(keys | {TASK: pa.array(np.array(_labels(count), np.int32)[seats])}), count


def balanced(costs: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Each partition's task: the dearest first, to the task with least to do (Graham's rule).

    A task that has twice its share of the rows takes no more, so that cheap and large partitions cannot pile up.
    """
    full = max(2 * rows.sum() / count, _TASK_ROWS)
    open_tasks, seats = [(0.0, 0.0, task) for task in range(count)], np.zeros(len(costs), int)
    for at in np.argsort(-costs, kind="stable"):
        load, held, seats[at] = heapq.heappop(open_tasks)
        if held + rows[at] < full:
            heapq.heappush(open_tasks, (load + costs[at], held + rows[at], int(seats[at])))
    return seats


def _labels(count: int) -> list[int]:
    """For each task a number that Spark's hash partitioning sends to it, so that no two tasks are merged."""
    labels: dict[int, int] = {}
    candidate = 0
    while len(labels) < count:
        labels.setdefault(spark_hash(candidate) % count, candidate)
        candidate += 1
    return [labels[task] for task in range(count)]


def spark_hash(number: int) -> int:
    """Spark's `hash` of an int, which is Appleby's 32-bit MurmurHash3 with the seed 42."""

    def turned(word: int, bits: int) -> int:
        return ((word & _WORD) << bits | (word & _WORD) >> (32 - bits)) & _WORD

    state = turned(42 ^ turned(number * 0xCC9E2D51, 15) * 0x1B873593, 13)
    state = (state * 5 + 0xE6546B64) & _WORD ^ 4
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        state = (state ^ state >> shift) * factor & _WORD
    return state - (state >> 31 << 32)
