"""The weeks in which a store was shut, found from its daily visits."""

from datetime import timedelta
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.assortment.choice.closures import find_closures
from shelfwise.errors import ShelfwiseError
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table

_NAMED = 5  # the most examples in a note
_CLOSURES = working_table("closures", {"store_id": str, "week": int, "first_day": int, "last_day": int})


def store_closures(run: Run[AssortmentSettings], days: DataFrame, latest: int) -> DataFrame:
    """store_id, week, and the closure's first_day and last_day, counted from the as-of date."""
    visits = days.select("store_id", F.datediff("date", F.lit(run.as_of)).alias("day"), "visits")
    found = by_partition(
        run, "opening days", ["store_id"], {"days": visits}, partial(_shut, latest), [_CLOSURES]
    )
    for row in found["status"].where("status <> 'solved'").take(1):
        raise ShelfwiseError(f"The opening days of store {row.store_id} could not be read: {row.reason}")
    closures = found[_CLOSURES.name]
    spells = closures.groupBy("first_day", "last_day").agg(
        F.count_distinct("store_id").alias("stores"), F.min("store_id").alias("store_id")
    )
    named = spells.orderBy(F.desc("last_day"), "first_day").limit(_NAMED + 1).collect()
    examples = [
        f"{row.store_id}{f' and {row.stores - 1:,} more' if row.stores > 1 else ''} "
        f"from {run.as_of + timedelta(row.first_day)} to {run.as_of + timedelta(row.last_day)}"
        for row in named[:_NAMED]
    ]
    if named:
        run.note(
            f"transactions: {closures.select('store_id').distinct().count():,} stores were shut or are missing for a "
            f"time, and those weeks are not counted as demand: {'; '.join(examples)}"
            f"{'; and others' if len(named) > _NAMED else ''}."
        )
    return closures


def _shut(latest: int, store: Partition) -> PartitionResult:
    days = store["days"]
    weeks = find_closures(days["day"].to_numpy(), days["visits"].to_numpy(float), latest)
    return PartitionResult({_CLOSURES.name: weeks})
