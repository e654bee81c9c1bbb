"""Moving small tables between pandas and the engine, and sums that do not depend on row order."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type
from pyspark.sql.types import TimestampType

from shelfwise_jobs.runtime.engine.sessions import is_connect
from shelfwise_jobs.runtime.tables.contracts import ARROW_TYPES, SQL_TYPES, Table


def to_engine(spark: SparkSession, rows: pd.DataFrame, table: Table) -> DataFrame:
    if rows.empty:
        return empty(spark, table)
    return from_arrow(spark, pa.Table.from_pandas(rows, table.arrow_schema(), preserve_index=False))


def from_arrow(spark: SparkSession, rows: pa.Table) -> DataFrame:
    if len(rows):
        return spark.createDataFrame(rows)
    columns = from_arrow_schema(rows.schema)
    return spark.range(0).select(*(F.lit(None).cast(c.dataType).alias(c.name) for c in columns))


def arrow_schema(frame: DataFrame) -> pa.Schema:
    """Of a frame with no nested columns. Spark's releases differ in how a timestamp must be given its zone."""
    return pa.schema(
        (c.name, ARROW_TYPES["timestamp"] if c.dataType == TimestampType() else to_arrow_type(c.dataType))
        for c in frame.schema
    )


def delta_reader(spark: SparkSession) -> DataFrameReader:
    """By default the embedded engine takes a file's constant columns from the log, which loses a double's last bit."""
    reader = spark.read.format("delta")
    return reader.option("metadataAsDataRead", "true") if is_connect(spark) else reader


def empty(spark: SparkSession, table: Table) -> DataFrame:
    return picked(spark.range(0), (Pick(c.name, None, SQL_TYPES[c.kind]) for c in table.expand([]).columns))


def conform(frame: DataFrame, table: Table) -> DataFrame:
    """Exactly the contract's columns, in its order and of its types."""
    return picked(frame, (Pick(c.name, c.name, SQL_TYPES[c.kind]) for c in table.columns))


class Pick(NamedTuple):
    """A column to select under this `name`."""

    name: str
    source: str | None  # None for an empty column
    kind: str | None = None  # the SQL type to cast it to

    def sql(self) -> str:
        value = "NULL" if self.source is None else f"`{self.source}`"
        return (f"CAST({value} AS {self.kind})" if self.kind else value) + f" AS `{self.name}`"

    def column(self) -> Column:
        value = F.lit(None) if self.source is None else F.col(f"`{self.source}`")
        return (value.cast(self.kind) if self.kind else value).alias(self.name)


def picked(frame: DataFrame, picks: Iterable[Pick]) -> DataFrame:
    """A wide selection, in the form that suits the session.

    A classic session pays several calls to Java for each Column. The embedded engine never frees the 37 KB that it
    takes to parse an SQL expression, and parses it again for every query that is built on the frame.
    """
    if is_connect(frame.sparkSession):
        return frame.select(*(pick.column() for pick in picks))
    return frame.selectExpr(*(pick.sql() for pick in picks))


def looked_up(rows: DataFrame, small: DataFrame, on: Sequence[str], outer: bool = False) -> DataFrame:
    """`rows` joined to a much smaller frame. With `outer`, those that find nothing stay.

    Unless it knows both sizes, the embedded engine holds the left side of a join in memory. So that is `small`.
    """
    return small.join(rows, list(on), how="right" if outer else "inner")


def exact_sum(values: Column | str) -> Column:
    """A sum of fractions that is the same on any engine and in any row order, to eight decimals."""
    column = F.col(values) if isinstance(values, str) else values
    # Two sums of integers, as decimals are several times slower and one integer would overflow at 9e10.
    whole = column.cast("double").cast("bigint")
    rest = F.rint((column - whole) * 1e8).cast("bigint")
    return (F.sum(whole).cast("double") * 1e8 + F.sum(rest)) / 1e8


def row_hash(frame: DataFrame, *values: Column | str) -> Column:
    """A 64-bit hash of these values of each row."""
    # The embedded engine fails if every argument is the same throughout a file, so it gets a zero it cannot foresee.
    zero = [F.floor(F.rand(0))] if is_connect(frame.sparkSession) else []
    return F.xxhash64(*values, *zero)


def totals(frame: DataFrame, **aggregates: Column) -> dict[str, float]:
    """Aggregates over a whole frame, with 0 for those of no rows."""
    row = frame.agg(*(column.alias(name) for name, column in aggregates.items())).collect()[0]
    return {name: row[name] or 0 for name in aggregates}


def head(frame: DataFrame, rows: int, *order: Column | str) -> pd.DataFrame:
    """The first rows in some order, on the driver. The bound is what keeps the driver's memory flat."""
    return (frame.orderBy(*order) if order else frame).limit(rows).toArrow().to_pandas()
