"""The median, low end and high end of every group of peers.

They come from histograms on a log scale, which take one pass over a table and do not depend on row order.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Peers, Screen

SMALL_ORDER, BULK = 5, 20  # where the usual line has at most 5 units, one of 20 times as many is a bulk order
_BINS_AN_OCTAVE = 4
_MOST_SUMMED = 1e6  # of one value, so that barcodes cannot overflow a total
FIGURES = ("_count", "_usual", "_low", "_high", "_least", "_most", "_bulk", "_total")


@dataclass(frozen=True)
class Group:
    """One way of grouping one column's values."""

    table: str
    column: str
    by: tuple[str, ...]


def group_of(table: Table, screen: Screen, peers: Peers) -> Group:
    name, _, column = peers.source.partition(".")
    return Group(name or table.name, column or screen.column, peers.by)


def screens_of(run: Run[Any], table: Table) -> Iterator[Screen]:
    """The screens of the columns that were given, with each `prefix*` expanded."""
    for screen in table.plausibility.screens:
        for name in sorted(run.columns.get(table.name, ())):
            if name == screen.column:
                yield screen
            elif screen.column.endswith("*") and name.startswith(screen.column[:-1]):
                yield replace(screen, column=name, instead={name: "NULL"})


def key_of(columns: Iterable[str]) -> Column:
    """One text that stands for these columns. Empty values match each other, as they would not in a join."""
    texts = "".join(f", coalesce(CAST(`{name}` AS STRING), '')" for name in columns)
    return F.expr(f"concat_ws('\x1f', ''{texts})")


@dataclass(frozen=True)
class Norms:
    cells: Mapping[str, DataFrame]  # by table: its groups' columns, `_rows`, and each bin's least value
    groups: list[Group]
    figures: DataFrame  # `_group` (its place in `groups`), `_key` and FIGURES

    def of(self, group: Group) -> DataFrame:
        """`_key` and FIGURES. There are no rows for a column that was not given."""
        number = self.groups.index(group) if group in self.groups else -1
        return self.figures.where(F.col("_group") == number).drop("_group")

    def beside(self, rows: DataFrame, group: Group, name: str) -> DataFrame:
        """`rows` with the median of their group as the column `name`."""
        usual = self.of(group).select("_key", F.col("_usual").alias(name))
        return rows.withColumn("_key", key_of(group.by)).join(usual, "_key", how="left").drop("_key")


def measure_norms(run: Run[Any], tables: Iterable[Table]) -> Norms | None:
    wanted = (group_of(t, s, peers) for t in tables for s in screens_of(run, t) for peers in s.peers)
    groups = [group for group in dict.fromkeys(wanted) if run.has(group.table, group.column)]
    if not groups:
        return None
    cells, bins = {}, []
    for table in tables:
        if own := [group for group in groups if group.table == table.name]:
            whole = run.settled.completed(table.name, run[table.name])
            counted = run.settled.summed(table.name, "cells", whole, partial(_cells, groups=own))
            cells[table.name] = run.keep(counted) if table.observed_on else counted
            bins.append(_bins(cells[table.name], {groups.index(group): group for group in own}))
    return Norms(cells, groups, run.keep(_figures(reduce(lambda a, b: a.unionByName(b), bins))))


def _bin(column: str) -> Column:
    return F.floor(F.log2(F.when(F.col(column) > 0, F.col(column).cast("double"))) * _BINS_AN_OCTAVE)


def _cells(rows: DataFrame, groups: list[Group]) -> DataFrame:
    by = dict.fromkeys(name for group in groups for name in group.by)
    columns = list(dict.fromkeys(group.column for group in groups))
    return rows.groupBy(*by, *(_bin(name).alias(f"_bin_{name}") for name in columns)).agg(
        F.count("*").alias("_rows"),
        *(F.min(name).cast("double").alias(name) for name in columns),
        *(F.max(name).cast("double").alias(f"_most_{name}") for name in columns),
    )


def _bins(cells: DataFrame, groups: Mapping[int, Group]) -> DataFrame:
    entries = (
        F.struct(
            F.lit(number).alias("_group"),
            key_of(group.by).alias("_key"),
            F.col(f"_bin_{group.column}").cast("bigint").alias("bin"),
            F.col(group.column).alias("least"),
            F.col(f"_most_{group.column}").alias("most"),
        )
        for number, group in groups.items()
    )
    return cells.select("_rows", F.explode(F.array(*entries)).alias("entry")).select("_rows", "entry.*")


def _figures(bins: DataFrame) -> DataFrame:
    bins = (
        bins.where("bin IS NOT NULL")
        .groupBy("_group", "_key", "bin")
        .agg(F.sum("_rows").alias("rows"), F.min("least").alias("least"), F.max("most").alias("most"))
    )
    group = Window.partitionBy("_group", "_key")
    bins = bins.withColumns(
        {"count": F.sum("rows").over(group), "up_to": F.sum("rows").over(group.orderBy("bin"))}
    )
    count, up_to = F.col("count"), F.col("up_to")
    bins = bins.withColumn("usual", F.min(F.when(2 * up_to >= count, F.col("least"))).over(group))
    # The rank of the high and low ends, which leaves room for two errors, and for one more in every thousand.
    rank = F.when(count < 3, 1).when(count < 20, 2).otherwise(3) + F.floor(count / 1000)
    bulk = (F.col("usual") <= SMALL_ORDER) & (F.col("least") >= BULK * F.col("usual"))
    return bins.groupBy("_group", "_key").agg(
        F.min("count").alias("_count"),
        F.min("usual").alias("_usual"),
        F.min(F.when(up_to >= rank, F.col("least"))).alias("_low"),
        F.max(F.when(count - up_to + F.col("rows") >= rank, F.col("most"))).alias("_high"),
        F.min("least").alias("_least"),
        F.max("most").alias("_most"),
        F.coalesce(F.sum(F.when(bulk, F.col("rows"))), F.lit(0)).alias("_bulk"),
        exact_sum(F.col("rows") * F.least("least", F.lit(_MOST_SUMMED))).alias("_total"),
    )
