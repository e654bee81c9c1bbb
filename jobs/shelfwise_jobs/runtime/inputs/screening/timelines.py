"""What is out of place in time: a stray date, a season a year too long, and a jump on the last day."""

from collections.abc import Collection
from datetime import date

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.inputs.screening import findings
from shelfwise_jobs.runtime.inputs.screening.peers import key_of
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Jump, Span

_FEW_ROWS, _MANY_DAYS = 5, 8
_LONG_GAP, _MOST_OF_A_YEAR = 366, 300


def true_start(rows: DataFrame, table: Table, days: Collection[date]) -> date | None:
    """The day on which a history really starts, if a few rows lie over a year before all the others."""
    ordered = sorted(days)
    for at in range(min(_FEW_ROWS, len(ordered) - _MANY_DAYS), 0, -1):
        start = ordered[at]
        if (start - ordered[at - 1]).days > _LONG_GAP and rows.where(
            before(table, start)
        ).count() <= _FEW_ROWS:
            return start
    return None


def before(table: Table, start: date) -> Column:
    assert table.observed_on is not None
    return F.to_date(table.observed_on) < F.lit(start)


def stray_dates(rows: DataFrame, table: Table, start: date) -> DataFrame:
    """Rows of `set_aside`, as the next two give."""
    assert table.observed_on is not None
    found, why = rows.where(before(table, start)), F.lit(f"the other rows start on {start}")
    shown = F.to_date(table.observed_on).cast("string")
    return _entries(found, table, table.observed_on, shown, why, findings.action_of(None))


def long_spans(rows: DataFrame, table: Table, span: Span) -> DataFrame:
    """One that also starts a year later is another season, and passes."""
    peers, length = Window.partitionBy(*span.by), F.datediff(span.ends, span.starts)
    rows = rows.withColumns({"_end": F.min(span.ends).over(peers), "_length": F.min(length).over(peers)})
    found = rows.where(
        (F.datediff(span.ends, "_end") >= _MOST_OF_A_YEAR) & (length - F.col("_length") >= _MOST_OF_A_YEAR)
    )
    why = F.concat(F.lit(f"{span.what} is "), F.col("_end").cast("string"))
    return _entries(found, table, span.ends, F.col(span.ends).cast("string"), why, findings.KEPT)


def jumps(rows: DataFrame, table: Table, jump: Jump, eve: date, last: date) -> DataFrame:
    assert table.observed_on is not None
    day, value = F.col(table.observed_on), F.col(jump.column).cast("double")
    rows = rows.where(day >= F.lit(eve)).withColumn("_series", key_of(jump.by))
    rows = rows.withColumn(
        "_eve", F.max(F.when(day < F.lit(last), value)).over(Window.partitionBy("_series"))
    )
    was = F.col("_eve")
    found = rows.where((was > 0) & (value > jump.above * was) & (value > was + jump.slack))
    why = F.concat(F.lit(f"on {eve} it was "), findings.written(was))
    return _entries(found, table, jump.column, findings.written(value), why, findings.KEPT)


def _entries(
    found: DataFrame, table: Table, column: str, value: Column, why: Column, action: str
) -> DataFrame:
    name = findings.row_name(findings.naming_columns(table))
    reason = F.concat(value, F.lit(", where "), why, F.lit(" ("), name, F.lit(")"))
    return findings.entries(found, table, column, "value", F.lit(action), reason, F.lit(1), table.names)
