"""Backtests: scored partition by partition, then pooled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import functions as F

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column
from shelfwise_jobs.runtime.tables.system import BACKTEST

_EXTRA = (
    Column("weight", "number", "Of this partition in the pool."),
    Column("row", "integer", "For the order."),
)
_SCORES = replace(BACKTEST, columns=(*BACKTEST.columns, *_EXTRA))
_MOST_ROWS = 10_000


def pooled_scores(
    run: Run[Any], label: str, keys: Sequence[str], inputs: Frames, score: Callable[[Partition], pd.DataFrame]
) -> pd.DataFrame:
    """Weighted means over partitions of `score`, which returns BACKTEST's columns and a `weight`."""
    results = by_partition(run, label, keys, inputs, partial(_numbered, score), [_SCORES])
    unscored = results["status"].where("status <> 'solved'").groupBy("status")
    left_out = {row[0]: row for row in unscored.agg(F.count("*"), F.min("reason")).collect()}
    for status, count, reason in left_out.values():
        run.note(f"{count:,} {label} are not scored ({status}), for example: {reason}")
    pooled = (
        results[BACKTEST.name]
        .where("value IS NOT NULL AND weight > 0")
        .groupBy("segment", "method", "metric")
        .agg(
            (F.sum(F.col("value") * F.col("weight")) / F.sum("weight")).alias("value"),
            F.min("row").alias("row"),
        )
    )
    scores = head(pooled, _MOST_ROWS, "row", "segment", "method", "metric")
    if scores.empty:
        reason = next(iter(left_out.values()))[2] if left_out else "There is no history to hold out."
        raise (ShelfwiseError if "failed" in left_out else InputError)(f"Nothing could be scored. {reason}")
    return scores


def _numbered(score: Callable[[Partition], pd.DataFrame], partition: Partition) -> PartitionResult:
    scores = score(partition)
    return PartitionResult({BACKTEST.name: scores.assign(row=range(len(scores)))})
