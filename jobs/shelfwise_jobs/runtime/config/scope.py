"""`--only`: the part of the business that a run decides and replaces."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pyspark.sql import DataFrame
from pyspark.sql import functions as F


@dataclass(frozen=True)
class Scope:
    """Rows whose value in every one of these columns is among those given. No columns means everything."""

    values: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.values)

    def __str__(self) -> str:
        return ", ".join(f"{column}={value}" for column, values in self.values.items() for value in values)

    def on(self, columns: Iterable[str]) -> "Scope":
        """As much of the scope as these columns can express."""
        return Scope({column: self.values[column] for column in columns if column in self.values})

    def sql(self) -> str:
        return " AND ".join(among(column, values) for column, values in self.values.items()) or "true"

    def apply(self, frame: DataFrame) -> DataFrame:
        """The rows of `frame` in scope, going by the columns that it has."""
        scope = self.on(frame.columns)
        return frame.where(F.expr(scope.sql())) if scope else frame


def among(column: str, values: Iterable[str]) -> str:
    """A SQL predicate in which users' text stays text.

    Escapes and `${...}` are read differently by each engine and setting, so unusual text goes as hexadecimal.
    """
    values = list(values)
    if all(re.fullmatch(r"[A-Za-z0-9_ .-]+", value) for value in values):
        return f"{column} IN ({', '.join(map(repr, values))})"
    return f"hex({column}) IN ({', '.join(repr(value.encode().hex().upper()) for value in values)})"
