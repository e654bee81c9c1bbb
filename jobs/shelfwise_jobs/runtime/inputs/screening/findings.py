"""Findings as rows of the `set_aside` table, and the changes that they make to an input."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import row_hash
from shelfwise_jobs.runtime.tables.contracts import SQL_TYPES, Table
from shelfwise_jobs.runtime.tables.screens import USUAL

KEPT = "kept"


def with_ids(rows: DataFrame) -> DataFrame:
    """Adds `_id`, a hash of the row. Identical rows share one, and are judged alike."""
    return rows.withColumn("_id", row_hash(rows, *(f"`{name}`" for name in rows.columns)))


def action_of(instead: Mapping[str, str] | None) -> str:
    if instead is None:
        return "row left out"
    if not instead:
        return KEPT
    return "usual value used" if any(USUAL in sql for sql in instead.values()) else "value left out"


def changed(rows: DataFrame, table: Table, hit: Column, instead: Mapping[str, str] | None) -> DataFrame:
    hit = F.coalesce(hit, F.lit(False))
    if instead is None:
        return rows.where(~hit)
    values = {name: F.expr(sql).cast(SQL_TYPES[table[name].kind]) for name, sql in instead.items()}
    return rows.withColumns({name: F.when(hit, new).otherwise(F.col(name)) for name, new in values.items()})


def written(number: Column) -> Column:
    """With no trailing zeros, alike on both engines."""
    digits = F.coalesce(number.try_cast("decimal(32,4)").cast("string"), number.cast("string"))
    return F.regexp_replace(digits, r"\.0*$|(\.[0-9]*[1-9])0+$", "$1")


def row_name(columns: list[str]) -> Column:
    """As in 'product_id "A", date "2025-02-24"'. Empty values are left out."""
    return F.concat_ws(
        ", ", *(F.concat(F.lit(f'{name} "'), F.col(name).cast("string"), F.lit('"')) for name in columns)
    )


def naming_columns(table: Table) -> list[str]:
    return list(table.key) or [c.name for c in table.columns if c.kind in ("text", "date", "timestamp")]


def entries(
    found: DataFrame,
    table: Table,
    column: str,
    kind: str,
    action: Column,
    reason: Column,
    rows: Column,
    shown: list[str],
) -> DataFrame:
    """Rows of the `set_aside` table. `shown` are the columns that go in `row`."""
    return found.select(
        F.lit(table.name).alias("table_name"),
        F.lit(column).alias("column_name"),
        F.lit(kind).alias("kind"),
        action.alias("action"),
        reason.alias("reason"),
        rows.cast("bigint").alias("rows"),
        F.to_json(F.struct(*(f"`{name}`" for name in shown))).alias("row"),
    )
