"""The engine's one pass over the lines of large text files, which shows whether it may parse them."""

from collections.abc import Collection
from dataclasses import dataclass

from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.reading import totals
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS
from shelfwise_jobs.runtime.inputs.reading.layout import Layout


@dataclass(frozen=True)
class Expected:
    """What to confirm of every row. Columns are given by position."""

    layout: Layout
    headers: int  # how many lines are headers: one for each file
    patterns: dict[int, str]  # the plain spelling that the head showed
    amounts: Collection[int]  # whose head showed no currency
    keys: Collection[int]  # empty in a total row; given only where the files' feet have not been seen


@dataclass(frozen=True)
class Survey:
    is_regular: bool  # every line is a complete record
    is_plain: bool
    is_signless: bool
    has_empty_rows: bool
    has_exponents: bool
    may_have_totals: bool


def survey(lines: DataFrame, expected: Expected) -> Survey:
    layout, patterns = expected.layout, expected.patterns
    line, separator = F.col("value"), layout.separator
    mark = f"\\x{ord(separator):02x}"
    any_field = f'(?:"[^"]*(?:""[^"]*)*"| *(?:[^" {mark}][^{mark}]*)?)'

    def fits(special: dict[int, str], start: str = "\ufeff?") -> Column:
        fields = (special.get(i, any_field) for i in range(layout.named))
        trailing = mark * (len(layout.header) - layout.named)
        return line.rlike(f"^{start}{mark.join(fields)}{trailing}$")

    plain = {i: f'(?:{pattern}|"{pattern}"|)' for i, pattern in patterns.items()}
    figures = "[-+0-9.,' ()]"
    signless = dict.fromkeys(expected.amounts, f'(?:"{figures}*"|{figures.replace(separator, "")}*)')
    damaged = ~F.is_valid_utf8(line) | line.contains("\r") | line.contains("\x00")
    # 0: plain, with no currency; 1: a record with no currency; 2: a record; 3: irregular.
    grade = F.when(damaged, 3).when((line == "") | fits(signless | plain, ""), 0)
    grade = grade.when(fits(signless), 1).when(fits({}), 2).otherwise(3)
    filler = BLANKS + separator + '"'
    empty = F.when(F.ascii(line).isin([ord(c) for c in filler]), F.btrim(line, F.lit(filler)) == "")
    keyless = [f'^(?:{any_field}{mark}){{{i}}}[-*" ]*(?:{mark}|$)' for i in sorted(expected.keys)[:1]]
    total = (
        (line != "") & line.rlike("|".join([*keyless, f"(?i:{totals.STEMS})"])) if keyless else F.lit(False)
    )
    try:
        graded = lines.select(
            grade.alias("grade"),
            empty.alias("empty"),
            (line.contains("E+") | line.contains("e+")).alias("exponent"),
            total.alias("total"),
        )
        worst, unplain, signed, has_empty_rows, has_exponents, has_totals = graded.select(
            F.max("grade"),
            F.count(F.when(F.col("grade") > 0, 1)),
            F.count(F.when(F.col("grade") > 1, 1)),
            *map(F.max, ("empty", "exponent", "total")),
        ).collect()[0]
    except PySparkException:  # how the embedded engine answers text that is not UTF-8
        return Survey(False, False, False, False, False, False)
    return Survey(
        worst in (0, 1, 2),
        unplain == expected.headers,
        signed == expected.headers,
        bool(has_empty_rows),
        bool(has_exponents),
        bool(has_totals),
    )
