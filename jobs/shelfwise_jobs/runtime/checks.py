"""The checks that follow from a contract, and finding the rows that fail them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.contracts import Table

FAULTS = "_faults"  # the numbers of the checks that a row fails, joined by commas
_UNREADABLE = {
    "integer": "whole numbers",
    "number": "numbers",
    "money": "amounts",
    "boolean": "true or false",
    "date": "dates",
    "timestamp": "times",
}


@dataclass(frozen=True)
class Check:
    """One way in which a row can be bad."""

    columns: tuple[str, ...]
    fault: str  # completes "has 3 values ..."
    broken: Column | None  # None for the key, which no row can tell by itself


def flag_rows(
    frame: DataFrame, table: Table, parents: Mapping[str, DataFrame]
) -> tuple[DataFrame, list[Check]]:
    """`frame` with its FAULTS column, and the checks that the numbers stand for. The key check comes last."""
    columns = frame.columns
    checks = list(_value_checks(table, columns))
    checks += [Check((rule.column,), rule.fault, ~F.expr(rule.holds)) for rule in table.rules]
    for number, reference in enumerate(table.references):
        if reference.table in parents:
            on, found = list(reference.columns), f"_found_{number}"
            known = parents[reference.table].select(*on).distinct().withColumn(found, F.lit(True))
            frame = frame.join(known, on, how="left")
            given = F.expr(" AND ".join(f"{column} IS NOT NULL" for column in on))
            checks.append(
                Check(reference.columns, f"that are not in {reference.table}", given & F.isnull(found))
            )
    numbers = [F.when(check.broken, str(n)) for n, check in enumerate(checks) if check.broken is not None]
    if table.key:
        checks.append(Check(table.key, "that occur more than once", None))
    return frame.select(*(f"`{name}`" for name in columns), F.concat_ws(",", *numbers).alias(FAULTS)), checks


def count_faults(flagged: DataFrame, table: Table) -> tuple[dict[str, int], bool]:
    """Rows by their FAULTS value, and whether any key may be repeated."""
    counts = flagged.groupBy(FAULTS).count()
    if table.key:
        # Grouping by a hash moves eight bytes a row; a collision only costs a closer look.
        hashes = flagged.groupBy(F.xxhash64(*table.key)).count().where("count > 1").limit(1)
        counts = counts.unionByName(hashes.select(F.lit("key").alias(FAULTS), "count"))
    found = {row[FAULTS]: row["count"] for row in counts.collect()}
    return found, found.pop("key", None) is not None


def flag_repeats(flagged: DataFrame, table: Table, number: int) -> DataFrame:
    """Of identical rows all but one are bad; of rows that share a key and disagree, all are."""
    whole = Window.partitionBy(*(f"`{name}`" for name in flagged.columns))
    disagree = F.count("*").over(Window.partitionBy(*table.key)) > F.count("*").over(whole)
    repeated = disagree | (F.row_number().over(whole.orderBy(*table.key)) > 1)
    earlier = F.when(F.col(FAULTS) != "", F.col(FAULTS))
    return flagged.withColumn(FAULTS, F.concat_ws(",", earlier, F.when(repeated, str(number))))


def fails(number: int) -> Column:
    return F.array_contains(F.split(FAULTS, ","), str(number))


def _value_checks(table: Table, columns: list[str]) -> Iterator[Check]:
    for column in table.columns:
        name, value = (column.name,), F.col(f"`{column.name}`")
        blank = value.isNull()
        if f"{column.name}__raw" in columns:
            raw = F.col(f"`{column.name}__raw`")
            blank &= raw.isNull()
            yield Check(name, f"that are not {_UNREADABLE[column.kind]}", raw.isNotNull())
        elif column.kind in ("number", "money"):
            yield Check(name, "that are not finite", F.isnan(value) | (F.abs(value) == float("inf")))
        if not column.nullable:
            yield Check(name, "that are empty", blank)
        if column.at_least is not None:
            yield Check(name, f"that are below {column.at_least:g}", value < column.at_least)
        if column.above is not None:
            yield Check(name, f"that are not above {column.above:g}", value <= column.above)
        if column.at_most is not None:
            yield Check(name, f"that are above {column.at_most:g}", value > column.at_most)
        if column.one_of:
            yield Check(name, f"that are none of {', '.join(column.one_of)}", ~value.isin(*column.one_of))
