"""Labels that nearly match: a stray spelling of a common one, or a reference that misses only by its case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import permutations
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table

_RARE = (
    20  # a label is rare beside one with this many times its rows; in a list of products, any more will do
)
_FEW_LABELS = 200  # in a column with no more, such as the channel, misspellings are looked for too
_SHORTEST_WORD = 5  # shorter labels, such as sizes, rightly differ by one letter
_MOST_FOUND = 10_000


@dataclass(frozen=True)
class Stray:
    table: str
    column: str
    label: str
    rows: int
    meant: str
    certain: bool  # it differs only in case, spaces or stray punctuation


def folded(label: Column) -> Column:
    """Without case, repeated spaces, or punctuation at either end."""
    return F.lower(F.regexp_replace(F.btrim(label, F.lit(" .,;:_'\"`*")), " +", " "))


def count_labels(run: Run[Any], tables: Sequence[Table]) -> DataFrame | None:
    """`place` ("table.column"), `label`, its `folded` form and `rows`, for every column that is compared."""
    places = {f"{t.name}.{name}" for t in tables for name in t.plausibility.labels}
    places |= {place for pair in _mentions(run, tables) for place in pair}
    counts = []
    for table in tables:
        if names := [n for n in table.names if f"{table.name}.{n}" in places and run.has(table.name, n)]:
            entries = (
                F.struct(F.lit(f"{table.name}.{n}").alias("place"), F.col(n).alias("label")) for n in names
            )
            whole = run.settled.completed(table.name, run[table.name])
            combinations = run.settled.summed(table.name, "labels", whole, partial(_combinations, names))
            counts.append(
                combinations.select("rows", F.explode(F.array(*entries)).alias("e")).select("rows", "e.*")
            )
    if not counts:
        return None
    labels = (
        reduce(lambda a, b: a.unionByName(b), counts).where("label IS NOT NULL").groupBy("place", "label")
    )
    return run.keep(labels.agg(F.sum("rows").alias("rows")).withColumn("folded", folded(F.col("label"))))


def _combinations(names: list[str], rows: DataFrame) -> DataFrame:
    return rows.groupBy(*names).agg(F.count("*").alias("rows"))


def near_misses(run: Run[Any], tables: Sequence[Table], labels: DataFrame) -> list[str]:
    """A complaint for each column whose labels miss those that they name only by case or punctuation."""
    misses = []
    for own, other in _mentions(run, tables):
        known = labels.where(F.col("place") == other)
        unknown = labels.where(F.col("place") == own).join(known, "label", how="left_anti")
        near = unknown.join(known.select("folded", F.col("label").alias("meant")), "folded", how="inner")
        misses.append(near.select("place", F.lit(other).alias("other"), "label", "meant"))
    if not misses:
        return []
    found = head(reduce(lambda a, b: a.unionByName(b), misses), _MOST_FOUND, "place", "label", "meant")
    return [
        f'{row.place.split(".")[0]}: column "{row.place.split(".")[1]}" has "{row.label}", where '
        f'{row.other.split(".")[0]} has "{row.meant}", so it would match nothing. Spell them alike.'
        for row in found.drop_duplicates("place").itertuples()
    ]


def strays(tables: Sequence[Table], labels: DataFrame) -> Iterator[Stray]:
    histories = {f"{t.name}.{name}": bool(t.observed_on) for t in tables for name in t.plausibility.labels}
    column = Window.partitionBy("place")
    crowded = F.count("*").over(Window.partitionBy("place", "folded")) > 1
    wanted = labels.where(F.col("place").isin(*histories) if histories else F.lit(False))
    wanted = wanted.withColumn("wanted", crowded | (F.count("*").over(column) <= _FEW_LABELS)).where("wanted")
    for place, own in head(wanted, _MOST_FOUND, "place", F.desc("rows"), "label").groupby("place"):
        ratio = _RARE if histories[place] else 2
        groups = [own] if len(own) <= _FEW_LABELS else [rows for _, rows in own.groupby("folded")]
        found: dict[str, Stray] = {}
        for common, rare in (pair for rows in groups for pair in permutations(rows.itertuples(), 2)):
            certain = common.folded == rare.folded
            if common.rows >= ratio * rare.rows and (certain or _misspelt(rare.folded, common.folded)):
                table, name = place.split(".")
                found.setdefault(rare.label, Stray(table, name, rare.label, rare.rows, common.label, certain))
        yield from found.values()


def _mentions(run: Run[Any], tables: Sequence[Table]) -> list[tuple[str, str]]:
    pairs = ((f"{t.name}.{name}", other) for t in tables for name, other in t.plausibility.mentions.items())
    return [pair for pair in pairs if all(run.has(*place.split(".")) for place in pair)]


def _misspelt(one: str, other: str) -> bool:
    """Whether two words differ by one letter added, dropped or changed, or by two swapped. Codes are not words."""
    if len(other) < _SHORTEST_WORD or not all(word.replace(" ", "").isalpha() for word in (one, other)):
        return False
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])
