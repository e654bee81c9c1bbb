"""The keys by which settled rows refer to other tables. A row's verdict changes when its key comes or goes there."""

from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.tables.contracts import Reference, Table

LINKS = "links"


def links_of(rows: DataFrame, table: Table, parents: Frames) -> Frames:
    """The frame LINKS, if the table has references: each one's `number`, its `key`s, and whether they are `known`."""
    frames = []
    for number, reference in enumerate(table.references):
        keys = rows.select(*reference.columns).distinct().dropna().select(_key(reference))
        frames.append(_judged(keys, reference, parents).withColumn("number", F.lit(number)))
    return {LINKS: reduce(lambda a, b: a.unionByName(b), frames)} if frames else {}


def changed_parent(links: DataFrame, table: Table, parents: Frames) -> str | None:
    """The first table that has gained or lost one of these keys."""
    for number, reference in enumerate(table.references):
        keys = links.where(F.col("number") == number).withColumnRenamed("known", "was_known")
        if not _judged(keys, reference, parents).where(F.col("known") != F.col("was_known")).isEmpty():
            return reference.table
    return None


def _key(reference: Reference) -> Column:
    return F.to_json(F.struct(*reference.columns)).alias("key")


def _judged(keys: DataFrame, reference: Reference, parents: Frames) -> DataFrame:
    if reference.table not in parents:  # so the reference is not checked
        return keys.withColumn("known", F.lit(True))
    known = parents[reference.table].select(_key(reference)).distinct().withColumn("known", F.lit(True))
    return keys.join(known, "key", how="left").fillna(False, "known")
