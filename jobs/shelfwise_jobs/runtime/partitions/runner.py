"""The partition runner: spreads partitions over tasks and works each in a Python UDF, once."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce
from importlib import import_module
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import Pick, from_arrow, looked_up, picked
from shelfwise_jobs.runtime.engine.threads import in_background
from shelfwise_jobs.runtime.partitions.dealing import Cost, deal, partition_sizes
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.pool import pool
from shelfwise_jobs.runtime.partitions.udf import TAG, TASK, Layout, TaskFunction
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import SQL_TYPES, Table
from shelfwise_jobs.runtime.tables.system import status_table
from shelfwise_jobs.runtime.workers import take_early

_WORKER_DIED = ("exited unexpectedly", "Connection reset", "Broken pipe")  # as Spark words it


def start_workers(run: Run[Any], module: str) -> None:
    """Have this machine's Python workers import a job's `module` while the driver is still planning its reads."""
    engine = run.engine
    if engine.name == "embedded":
        pool(engine.cores).warm(module)
        return
    take_early(0)
    if engine.local and engine.own:
        tasks = engine.spark.range(0, engine.cores, 1, engine.cores)
        in_background(engine.spark, tasks.mapInArrow(partial(_importing, module), "id long").collect)


def _importing(module: str, batches: Iterable[Any]) -> Iterator[Any]:
    import_module(module)
    yield from batches


def by_partition(
    run: Run[Any],
    label: str,
    keys: Sequence[str],
    inputs: Mapping[str, DataFrame],
    work: Callable[[Partition], PartitionResult],
    outputs: Sequence[Table],
    cost: Cost | None = None,
) -> dict[str, DataFrame]:
    """Call `work` for each value of `keys` in the first input. Returns `outputs` by name, and `status`.

    An input that lacks some of the keys goes to every partition that it matches on the rest. Each input is
    read twice, so `run.keep` one that is costly. `work` travels to the executors: make it a module-level
    function, or a `functools.partial` of one. Give `cost` where a partition's rows do not tell its running time.
    """
    keys = list(keys)
    tables = [*outputs, status_table(keys)]
    sizes = partition_sizes(keys, inputs)
    dealt, count = deal(sizes, cost, run.engine.tasks)
    tasks = from_arrow(run.spark, dealt)

    arriving = Layout({name: dict(frame.dtypes) for name, frame in inputs.items()})
    leaving = Layout({t.name: {c.name: SQL_TYPES[c.kind] for c in t.columns} for t in tables})
    stacked = reduce(
        lambda a, b: a.union(b),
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
        lazy = grouped.applyInArrow(lambda rows: function(rows), leaving.ddl())
        try:
            with run.console.progress(label, len(sizes), function.finished):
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
        name: picked(
            results.where(F.col(TAG) == tag), map(Pick, leaving.slots[name], leaving.slots[name].values())
        )
        for tag, name in enumerate(leaving.types)
    }


def _address(frame: DataFrame, keys: list[str], tasks: DataFrame) -> DataFrame:
    shared = [key for key in keys if key in frame.columns]
    wanted = tasks if shared == keys else tasks.select(*shared, TASK).distinct()
    return looked_up(frame, wanted, shared) if shared else frame.crossJoin(wanted)


def _stack(layout: Layout, name: str, frame: DataFrame) -> DataFrame:
    sources = {slot: column for column, slot in layout.slots[name].items()}
    filled = (
        Pick(slot, sources[slot]) if slot in sources else Pick(slot, None, kind)
        for slot, kind in layout.slot_types.items()
    )
    return picked(frame, [Pick(TASK, TASK), *filled]).withColumn(TAG, F.lit(list(layout.types).index(name)))
