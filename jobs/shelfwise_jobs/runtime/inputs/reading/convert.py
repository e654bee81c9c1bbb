"""From a source's own types to the contract's, without ever raising inside the engine."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from shelfwise_jobs.runtime.inputs.reading import dates, flags, numbers
from shelfwise_jobs.runtime.inputs.reading.conventions import DATE_KINDS, NUMERIC_KINDS, Conventions
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS, Extract, TableRequest
from shelfwise_jobs.runtime.inputs.reading.plain import WHOLE
from shelfwise_jobs.runtime.tables.contracts import SQL_TYPES, Kind, Table

RAW = "__raw"
"""Suffix of the column that keeps the text of each value that could not be parsed."""

_FLOATS = T.FloatType | T.DoubleType
MOMENTS = T.DateType | T.TimestampType | T.TimestampNTZType


def convert(request: TableRequest, table: Table, extract: Extract, conventions: Conventions) -> DataFrame:
    """The contract's columns, then a `RAW` column for each that is not text.

    It works in steps, each a projection, so that no costly expression is written out twice.
    """
    texts: dict[str, Column] = {}
    helpers: dict[str, Column] = {}
    values: dict[str, Column] = {}
    certain: set[str] = set()  # the columns of which every value parses
    for name, stored in extract.types.items():
        if isinstance(stored, T.ArrayType | T.MapType | T.StructType):
            raise request.error(f'column "{name}" holds {stored.simpleString()}. Give one plain value a row.')
        kind, column = table[name].kind, F.col(name)
        if name in extract.ready:
            texts[name] = values[name] = column
            certain.add(name)
            continue
        if (direct := _direct(column, stored, kind)) is not None:
            texts[name], values[name] = column, direct
            continue
        seen, plain = extract.sample.get(name), extract.plain.get(name)
        # Samples are trimmed, so only the engine's check of every line also rules out padding.
        texts[name] = column if plain and not extract.complete else as_text(column, stored)
        if kind in DATE_KINDS:
            order, with_time = conventions.orders.get(name), kind == "timestamp"
            if plain:  # the embedded engine reads a time three times as fast as a date
                values[name] = column.try_cast("timestamp" if with_time else "timestamp_ntz").cast(
                    SQL_TYPES[kind]
                )
            elif seen and all(map(dates.is_serial, seen)):
                request.notes.append(f"{name} read as a spreadsheet's day numbers (46023 is 2026-01-01)")
                values[name] = dates.from_serial(column)
            else:
                values[name] = dates.parse_moment(column, order, with_time)
        elif plain == WHOLE or (plain and kind != "integer" and conventions.marks.get(name, ".") == "."):
            values[name] = column.try_cast(SQL_TYPES[kind])
            certain.add(name)
        elif kind in NUMERIC_KINDS:
            mark = conventions.marks.get(name, ".")
            number = (
                column.try_cast("double") if plain and mark == "." else numbers.parse_number(column, mark)
            )
            values[name] = number
            if not plain and flags.is_flag(table[name]):
                values[name] = F.coalesce(flags.parse_flag(column).cast("double"), number)
            if kind == "integer":
                exact = column.try_cast("bigint")
                helpers[f"{name}__number"] = F.when(exact.isNull(), number)
                values[name] = F.coalesce(exact, numbers.whole(F.col(f"{name}__number")))
        elif kind == "boolean":
            values[name] = flags.parse_flag(column)
        else:
            values[name] = F.replace(column, F.lit("\u00a0"), F.lit(" "))

    frame = extract.frame.select(*(text.alias(name) for name, text in texts.items()))
    if helpers:
        frame = frame.select(*texts, *(helper.alias(name) for name, helper in helpers.items()))
    frame = frame.select(*texts, *(value.alias(f"{name}__value") for name, value in values.items()))
    typed, raw = [], []
    for declared in table.columns:
        name, found = declared.name, declared.name in values
        value = F.col(f"{name}__value") if found else F.lit(None)
        typed.append(value.cast(SQL_TYPES[declared.kind]).alias(name))
        if declared.kind != "text":
            sure = not found or name in certain
            original = F.lit(None) if sure else F.when(value.isNull(), F.col(name).cast("string"))
            raw.append(original.cast("string").alias(name + RAW))
    return frame.select(*typed, *raw)


def _direct(value: Column, stored: T.DataType, kind: Kind) -> Column | None:
    """The conversion of a typed value, or None where it goes by way of text."""
    if kind in DATE_KINDS and isinstance(stored, MOMENTS):
        return value.cast(SQL_TYPES[kind])
    if kind not in NUMERIC_KINDS or not isinstance(stored, T.NumericType | T.BooleanType):
        return None
    if isinstance(stored, T.IntegralType | T.BooleanType):
        return value.cast(SQL_TYPES[kind])
    # By way of its digits, 19.99 in single precision does not become 19.9899997.
    number = value if isinstance(stored, T.DoubleType) else value.cast("string").try_cast("double")
    if kind == "integer":
        return numbers.whole(number)
    return F.when(~F.isnan(number) & (F.abs(number) < float("inf")), number)


def as_text(value: Column, stored: T.DataType) -> Column:
    """Trimmed, and null where empty."""
    if isinstance(stored, _FLOATS):
        digits = F.coalesce(numbers.whole(value.cast("double")).cast("string"), value.cast("string"))
        return F.when(~F.isnan(value), digits)
    if isinstance(stored, T.DecimalType) and stored.scale > 0:
        return F.regexp_replace(value.cast("string"), r"\.?0*$", "")
    if isinstance(stored, T.IntegralType):
        return value.cast("string")
    return F.nullif(F.btrim(value.cast("string"), F.lit(BLANKS)), F.lit(""))
