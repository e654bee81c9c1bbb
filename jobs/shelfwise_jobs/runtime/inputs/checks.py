"""The checks that follow from a contract, and finding the rows that fail them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce

from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import row_hash
from shelfwise_jobs.runtime.engine.unicode import may_be_decomposed
from shelfwise_jobs.runtime.tables.contracts import Table

FAULTS = "_faults"  # the numbers of the checks that a row fails, joined by commas
_REPEATS = "repeats"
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
    broken: Column | None  # None for the key check, which compares rows with each other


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


@dataclass(frozen=True)
class Tally:
    """What one query finds out about a table."""

    faults: Counter[str]  # rows by their FAULTS value
    treatments: list[int]  # good rows under each of the table's treatments
    days: set[date]  # on which good rows were observed
    decomposed: bool  # some text may have accents stored as separate characters
    repeats: int  # rows that repeat an earlier key or, in a table of sales lines, a whole line


def tally_rows(tables: Sequence[tuple[DataFrame, DataFrame, Table]]) -> list[Tally]:
    """One query for them all. Each is a frame, the same with its FAULTS, and its contract."""
    numbered = [_counts(*each).withColumn("number", F.lit(number)) for number, each in enumerate(tables)]
    groups = reduce(lambda a, b: a.union(b), numbered).collect() if tables else []
    return [
        _tally([group for group in groups if group["number"] == number], table)
        for number, (_, _, table) in enumerate(tables)
    ]


def _counts(frame: DataFrame, flagged: DataFrame, table: Table) -> DataFrame:
    bits = [
        F.when(F.expr(treatment.when), 1 << n).otherwise(0) for n, treatment in enumerate(table.treatments)
    ]
    texts = [column.name for column in table.columns if column.kind == "text"]
    bits.append(F.when(may_be_decomposed(texts), 1 << len(bits)).otherwise(0))
    no_day = F.lit(None).cast("date")
    day = F.to_date(table.observed_on) if table.observed_on else no_day
    marked = flagged.select(FAULTS, sum(bits, F.lit(0)).alias("treated"), day.alias("day"))
    counts = marked.groupBy(FAULTS, "treated", "day").count()
    if identity := table.key or (table.names if table.treatments else ()):
        extra = _repeats(frame, table, identity)
        counts = counts.unionByName(
            extra.select(
                F.lit(_REPEATS).alias(FAULTS), F.lit(0).alias("treated"), no_day.alias("day"), "count"
            )
        )
    return counts


def _tally(groups: list[Row], table: Table) -> Tally:
    faults: Counter[str] = Counter()
    for group in groups:
        faults[group[FAULTS]] += group["count"]
    repeats = faults.pop(_REPEATS, 0)
    good = [group for group in groups if not group[FAULTS]]
    treatments = [
        sum(g["count"] for g in good if g["treated"] >> n & 1) for n in range(len(table.treatments))
    ]
    decomposed = any(group["treated"] >> len(treatments) for group in groups)
    return Tally(faults, treatments, {group["day"] for group in good} - {None}, decomposed, repeats)


def _repeats(frame: DataFrame, table: Table, identity: Sequence[str]) -> DataFrame:
    """One row, with the `count` of rows that are the same as an earlier one in these columns.

    Rows are grouped by a 64-bit hash, which is cheaper to shuffle than the key. A hash collision can only
    overcount, and the exact check that follows corrects it. Where the key holds a date, each run of 32 days is one
    group with a bit for each day, which shuffles far fewer rows.
    """
    if table.observed_on in table.key and table[table.observed_on].kind == "date":
        day = F.datediff(table.observed_on, F.lit(date(1970, 1, 1)))
        others = [f"`{name}`" for name in identity if name != table.observed_on]
        days = frame.select(
            row_hash(frame, *others, F.shiftright(day, 5)).alias("hash"), day.bitwiseAND(31).alias("day")
        )
        distinct = F.bit_count(F.bit_or(F.expr("shiftleft(1L, coalesce(day, 32))")))
        groups = days.groupBy("hash").agg((F.count("*") - distinct).alias("extra"))
    else:
        hashes = frame.select(row_hash(frame, *(f"`{name}`" for name in identity)).alias("hash")).groupBy(
            "hash"
        )
        groups = hashes.agg((F.count("*") - 1).alias("extra"))
    return groups.agg(F.coalesce(F.sum("extra"), F.lit(0)).alias("count"))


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
