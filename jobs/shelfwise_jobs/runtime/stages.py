"""The usual kind of stage: prepare inputs in the engine, then work each partition."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from shelfwise_jobs.runtime.job import Frames, Stage
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table


def doubts_input(run: Run[Any]) -> Frames:
    """The input behind `Partition.doubt`."""
    return {} if run.doubts is None else {"doubts": run.doubts}


def held(prices: Table, lines: pd.DataFrame, reason: str) -> PartitionResult:
    """Today's prices stay, and nothing is expected of them. `lines` has the table's other columns."""
    unknown = {column.name: None for column in prices.columns if column.blanks and column.name not in lines}
    lines = lines.assign(price=lines["current_price"], reason=f"Held. {reason}", **unknown)
    return PartitionResult({prices.name: lines}, "held", reason)


def partitioned_stage(
    label: str,
    keys: tuple[str, ...],
    tables: tuple[Table, ...],
    inputs: Callable[[Run[Any], Frames], Frames],
    work: Callable[[Any, Partition], PartitionResult],
) -> Stage:
    """`inputs` takes the run and the stage before; `work` takes the settings and one partition."""

    def compute(run: Run[Any], before: Frames) -> Frames:
        return by_partition(run, label, keys, inputs(run, before), partial(work, run.settings), tables)

    return Stage(keys, tables, compute)
