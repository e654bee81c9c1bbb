"""The partition runner: spreads partitions evenly over tasks and works each in a pandas UDF, once."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from sklearn.utils import murmurhash3_32

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.engine.frames import totals
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.pool import pool
from shelfwise_jobs.runtime.partitions.udf import TAG, TASK, Layout, TaskFunction
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import SQL_TYPES, Table
from shelfwise_jobs.runtime.tables.system import status_table

MAX_PARTITION_ROWS = 25_000_000
_TASK_ROWS = 1_000_000  # a task holds all of its partitions in memory
_WORKER_DIED = ("exited unexpectedly", "Connection reset", "Broken pipe")  # as Spark words it


def by_partition(
    run: Run[Any],
    label: str,
    keys: Sequence[str],
    inputs: Mapping[str, DataFrame],
    work: Callable[[Partition], PartitionResult],
    outputs: Sequence[Table],
) -> dict[str, DataFrame]:
    """Call `work` for each value of `keys` in the first input. Returns `outputs` by name, and `status`.

    An input that lacks some of the keys goes to every partition that it matches on the rest. Each input is
    read twice, so `run.keep` one that is costly. `work` travels to the executors: make it a module-level
    function, or a `functools.partial` of one.
    """
    keys = list(keys)
    tables = [*outputs, status_table(keys)]
    sizes = run.keep(_sizes(keys, list(inputs.values())))
    size = totals(sizes, partitions=F.count("*"), rows=F.sum("rows"), largest=F.max("rows"))
    if size["largest"] > MAX_PARTITION_ROWS:
        [largest] = sizes.orderBy(F.desc("rows")).take(1)
        raise InputError(
            f"{' / '.join(largest[key] for key in keys)} has {largest['rows']:,} rows to hold in one task, and the "
            f"limit is {MAX_PARTITION_ROWS:,}. Shorten the history, or split it into smaller groups."
        )
    count = max(1, min(int(size["partitions"]), max(run.engine.tasks, math.ceil(size["rows"] / _TASK_ROWS))))
    tasks = _deal(sizes, keys, count)

    arriving = Layout({name: dict(frame.dtypes) for name, frame in inputs.items()})
    leaving = Layout({t.name: {c.name: SQL_TYPES[c.kind] for c in t.columns} for t in tables})
    stacked = reduce(
        lambda a, b: a.unionByName(b),
        (_stack(arriving, name, _address(frame, keys, tasks)) for name, frame in inputs.items()),
    )
    # An explicit count, because adaptive execution would coalesce these small, CPU-heavy groups into one task.
    grouped = stacked.repartition(count, TASK).groupBy(TASK)

    def attempt(processes: int) -> DataFrame:
        stage = run.scratch.path()
        ticks = stage + ".progress" if run.engine.local and os.path.isdir(run.scratch.folder) else None
        function = TaskFunction(
            keys, arriving, leaving, work, run.settings.seed, run.as_of, ticks, stage, processes
        )
        lazy = grouped.applyInPandas(lambda rows: function(rows), leaving.ddl())
        try:
            with run.console.progress(label, int(size["partitions"]), function.finished):
                return run.keep(lazy)
        except BaseException:
            pool(processes).abandon(stage)
            raise

    # The embedded engine calls UDFs in the driver's own process; Spark's workers can die and be replaced.
    embedded = run.engine.name == "embedded"
    try:
        results = attempt(run.engine.cores if embedded else 0)
    except Exception as error:
        if embedded or not any(sign in str(error) for sign in _WORKER_DIED):
            raise
        run.note(f"A worker crashed, so the {label} were worked again in processes of their own.")
        results = attempt(1)
    return {
        name: results.where(F.col(TAG) == tag).select(
            *(F.col(slot).alias(column) for column, slot in leaving.slots[name].items())
        )
        for tag, name in enumerate(leaving.types)
    }


def _sizes(keys: list[str], frames: list[DataFrame]) -> DataFrame:
    """The rows of each partition that the first frame names."""
    keyed = [
        frame.select(*keys, F.lit(number == 0).alias("named"))
        for number, frame in enumerate(frames)
        if set(keys) <= set(frame.columns)
    ]
    counted = reduce(lambda a, b: a.unionByName(b), keyed).groupBy(*keys)
    return counted.agg(F.count("*").alias("rows"), F.max("named").alias("named")).where("named").drop("named")


def _deal(sizes: DataFrame, keys: list[str], count: int) -> DataFrame:
    """Assign partitions to tasks, largest first and in snake order (0, 1, 2, 2, 1, 0, ...), to even the loads."""
    order = Window.partitionBy(F.col("rows") < 0).orderBy(F.desc("rows"), *keys)
    turn = (F.row_number().over(order) - 1) % (2 * count)
    seat = F.least(turn, 2 * count - 1 - turn).cast("int")
    labels = F.split(F.lit(",".join(map(str, _labels(count)))), ",")
    return sizes.select(*keys, F.element_at(labels, seat + 1).cast("int").alias(TASK))


def _labels(count: int) -> list[int]:
    """For each task a number that Spark's hash partitioning sends to it, so that no two tasks are merged."""
    labels: dict[int, int] = {}
    candidate = 0
    while len(labels) < count:
        labels.setdefault(murmurhash3_32(candidate, seed=42) % count, candidate)
        candidate += 1
    return [labels[task] for task in range(count)]


def _address(frame: DataFrame, keys: list[str], tasks: DataFrame) -> DataFrame:
    shared = [key for key in keys if key in frame.columns]
    wanted = tasks if shared == keys else tasks.select(*shared, TASK).distinct()
    return frame.join(wanted, shared, how="inner") if shared else frame.crossJoin(wanted)


def _stack(layout: Layout, name: str, frame: DataFrame) -> DataFrame:
    sources = {slot: column for column, slot in layout.slots[name].items()}

    def fill(slot: str, kind: str) -> Column:
        return (F.col(f"`{sources[slot]}`") if slot in sources else F.lit(None).cast(kind)).alias(slot)

    tag = F.lit(list(layout.types).index(name)).alias(TAG)
    return frame.select(TASK, tag, *(fill(slot, kind) for slot, kind in layout.slot_types.items()))
