"""Table contracts: the one declaration behind schemas, column mapping, validation and the reference docs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from shelfwise_jobs.runtime.tables.screens import Plausibility

Kind = Literal["text", "integer", "number", "money", "boolean", "date", "timestamp"]

SQL_TYPES: dict[Kind, str] = {
    "text": "string",
    "integer": "bigint",
    "number": "double",
    "money": "double",
    "boolean": "boolean",
    "date": "date",
    "timestamp": "timestamp",
}
ARROW_TYPES: dict[Kind, pa.DataType] = {
    "text": pa.string(),
    "integer": pa.int64(),
    "number": pa.float64(),
    "money": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),  # wall-clock time; sessions run in UTC so that it never shifts
}


@dataclass(frozen=True)
class Column:
    """One column. A name that ends in `*` stands for every column with that prefix, and is optional."""

    name: str
    kind: Kind
    doc: str
    optional: bool = False  # the column may be absent, and its values empty
    blanks: bool = False  # the column must be there, but its values may be empty
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    one_of: tuple[str, ...] = ()
    default: str | None = None  # of an optional column that is absent; one that is present may have no blanks

    @property
    def nullable(self) -> bool:
        return (self.optional and self.default is None) or self.blanks


@dataclass(frozen=True)
class Reference:
    """Rows must match a row of another table on these columns, which have the same names in both."""

    table: str
    columns: tuple[str, ...]


@dataclass(frozen=True)
class RowRule:
    """A condition across the columns of a row, in SQL. A row for which it is unknown passes."""

    holds: str
    column: str  # the one to blame
    fault: str  # completes 'column "x" has 3 values ...', as in "that are before starts_on"


@dataclass(frozen=True)
class Treatment:
    """What is done with rows that are unusual but valid, such as returns. They are counted and noted."""

    column: str
    when: str  # a condition on the row, in SQL
    what: str  # completes "3 rows with ...", as in "negative stock"
    how: str  # as in "counted as none"
    becomes: str | None = (
        None  # the value, in SQL, that the job sees; None where its model has a use for the row
    )


@dataclass(frozen=True)
class Table:
    """What a table holds, and the rules that its rows obey."""

    name: str
    doc: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    optional: bool = False
    may_be_empty: bool = False
    references: tuple[Reference, ...] = ()
    rules: tuple[RowRule, ...] = ()
    observed_on: str | None = None  # rows dated on or after the as-of date by this column are never read
    treatments: tuple[Treatment, ...] = ()
    plausibility: Plausibility = field(default_factory=Plausibility)
    instead_of: str | None = None  # a required table; this optional one is read only where that is absent

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Column:
        return {column.name: column for column in self.columns}[name]

    def expand(self, found: Iterable[str]) -> "Table":
        """The contract with each `prefix*` column replaced by the names in `found` that it stands for."""
        names = sorted(set(found) - set(self.names))
        columns: list[Column] = []
        for column in self.columns:
            if column.name.endswith("*"):
                matches = [name for name in names if name.startswith(column.name[:-1])]
                columns += [replace(column, name=name, optional=True) for name in matches]
            else:
                columns.append(column)
        return replace(self, columns=tuple(columns))

    def arrow_schema(self) -> pa.Schema:
        return pa.schema([(column.name, ARROW_TYPES[column.kind]) for column in self.columns])


PRICE_TEST = Column(
    "price_test",
    "number",
    "The share by which the price was moved at random from the plan, as -0.05 for 5% lower.",
    optional=True,
    above=-1,
    at_most=1,
)
BRAND = Column("brand", "text", "For merchants to search by. It is carried to the decisions.", optional=True)
PRODUCT_DETAILS = (
    Column("name", "text", "What people call it. It is carried to the decisions.", optional=True),
    Column(
        "tax_rate",
        "number",
        "In its prices, as 0.2 for 20%. By default, `tax.rate`.",
        optional=True,
        at_least=0,
        at_most=1,
    ),
)


def working_table(name: str, dtypes: Mapping[str, Any], doc: str = "") -> Table:
    """The contract of a table that only Shelfwise reads, such as a model's, from its columns' NumPy types."""
    kinds: dict[str, Kind] = {
        "O": "text",
        "U": "text",
        "i": "integer",
        "f": "number",
        "b": "boolean",
        "M": "date",
    }
    columns = (
        Column(column, kinds[np.dtype(dtype).kind], "", blanks=True) for column, dtype in dtypes.items()
    )
    return Table(name, doc, tuple(columns))
