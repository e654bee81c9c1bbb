"""One value for every row of a column that the source lacks, such as the channel of a shop with only one."""

import math
import re
from dataclasses import replace
from datetime import date, datetime

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from shelfwise_jobs.runtime.inputs.reading import flags
from shelfwise_jobs.runtime.inputs.reading.extract import Extract, TableRequest
from shelfwise_jobs.runtime.tables.contracts import SQL_TYPES, RowRule, Table

EVERYWHERE = "all"


def supply(request: TableRequest, extracts: list[Extract]) -> list[Extract]:
    """Each extract with the constants that it has no column for."""
    given = request.source.constants
    if not given:
        return extracts
    table = request.table.expand(given)
    values = {name: _literal(request, table, name, text) for name, text in given.items()}
    present = {name for extract in extracts for name in extract.types}
    for name in sorted(present & given.keys()):
        request.notes.append(f"{request.setting('constants')}.{name} yields to the table's own column")
    for name in _implied(request, table, {name: values[name][0] for name in given.keys() - present}, present):
        request.notes.append(f'there is no column {name}, so it is "{EVERYWHERE}" in every row')
        values[name] = F.lit(EVERYWHERE), T.StringType()

    def filled(extract: Extract) -> Extract:
        added = {name: value for name, value in values.items() if name not in extract.types}
        frame = extract.frame.select("*", *(value.alias(name) for name, (value, _) in added.items()))
        return replace(
            extract,
            frame=frame,
            types=extract.types | {name: stored for name, (_, stored) in added.items()},
            sample=extract.sample | {name: [given.get(name, EVERYWHERE)] for name in added},
        )

    return [filled(extract) for extract in extracts]


def named_in(rule: RowRule, table: Table) -> list[str]:
    """The columns that a rule reads, in its own order."""
    words = re.findall(r"\w+", re.sub("'[^']*'", "", rule.holds))
    return [word for word in dict.fromkeys(words) if word in table.names]


def _implied(request: TableRequest, table: Table, values: dict[str, Column], present: set[str]) -> list[str]:
    """The labels that a row rule asks for because of a constant: a single store is a single zone."""
    implied = []
    for rule in table.rules:
        named = named_in(rule, table)
        labels = [name for name in named if name not in values and table[name].kind == "text"]
        if rule.column in values and labels and not present.intersection(named):
            row = (
                values.get(name, F.lit(None)).cast(SQL_TYPES[table[name].kind]).alias(name) for name in named
            )
            if request.spark.range(1).select(*row).select(F.expr(rule.holds)).collect()[0][0] is False:
                implied.append(labels[0])
    return implied


def _literal(request: TableRequest, table: Table, name: str, text: str) -> tuple[Column, T.DataType]:
    if name not in table.names:
        raise request.error(
            f'{request.setting("constants")} sets "{name}", which is not a column of {table.name}. '
            f"Choose from: {', '.join(request.table.names)}."
        )
    column, text = table[name], text.strip()
    try:
        if column.kind == "text":
            return F.lit(text), T.StringType()
        if column.kind == "date":
            return F.lit(date.fromisoformat(text)), T.DateType()
        if column.kind == "timestamp":
            return F.lit(str(datetime.fromisoformat(text))).cast("timestamp"), T.TimestampType()
        if (column.kind == "boolean" or flags.is_flag(column)) and text.lower() in flags.YES + flags.NO:
            return F.lit(text.lower() in flags.YES), T.BooleanType()
        if column.kind != "boolean" and math.isfinite(float(text)):
            return F.lit(float(text)), T.DoubleType()
    except ValueError:
        pass
    examples = {"date": "2026-03-04", "timestamp": "2026-03-04 14:05", "boolean": "true", "integer": "12"}
    raise request.error(
        f'{request.setting("constants")} sets column "{name}" to "{text}", which cannot be read. '
        f"Write it like {examples.get(column.kind, '12.5')}."
    )
