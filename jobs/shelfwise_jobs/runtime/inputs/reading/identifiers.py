"""Identifiers that lost digits before they got here. Reading on would merge different products."""

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, DoubleType, FloatType

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.inputs.reading.extract import Locate, TableRequest, nowhere

MANGLED = r"^ *[0-9](?:[.,][0-9]+)?[eE]\+[0-9][0-9] *$"


def refusal(request: TableRequest, column: str, value: object, locate: Locate = nowhere) -> InputError:
    if line := locate(column, str(value)):
        value = f"{value} (line {line})"
    return request.error(
        f'column "{column}" holds {value}, an identifier that was stored as a number and may have lost '
        "digits. Export it again from its source, with the column formatted as text."
    )


def check_batch(request: TableRequest, column: str, values: pa.ChunkedArray, locate: Locate) -> None:
    mangled = values.filter(pc.match_substring_regex(values, MANGLED))
    if len(mangled):
        raise refusal(request, column, mangled[0].as_py(), locate)


def damaged(value: Column, stored: DataType) -> Column:
    """An aggregate: an example of a damaged identifier in a float or string column, or null."""
    if isinstance(stored, FloatType | DoubleType):
        exact_below = 2.0**24 if isinstance(stored, FloatType) else 2.0**53
        return F.min(F.when(~F.isnan(value) & (F.abs(value) >= exact_below), value))
    return F.min(F.when(value.contains("+") & value.rlike(MANGLED), value))
