"""Where an input table is, and how its file is written."""

from dataclasses import replace
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from shelfwise.parameters import Parameters
from shelfwise_jobs.runtime.tables.contracts import Column, Table

# Columns that a source may hold although no contract names them.
REVENUE = Column("revenue", "money", "The row's total, in place of `price`.", optional=True)
CURRENCY = Column("currency", "text", "The currency of the row's amounts.", optional=True)


class Source(Parameters):
    """One input table. Whatever is left unset is found from the input folder and the file itself."""

    path: str | None = None
    """A file, a zip, a glob, a folder of files or a Delta folder, in place of the one in the input folder."""
    table: str | None = None
    """A catalog table, in place of a path."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Your own column names, as `our_name: Your Name`. In a history, `revenue` can stand in for `price`."""
    constants: dict[str, str] = Field(default_factory=dict)
    """One value for every row of a column that the table lacks, as `channel: store`."""
    encoding: str | None = None
    """The text encoding, such as `cp1252`."""
    separator: str | None = None
    """The character between fields, or `tab`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 03/04/2026."""
    sheet: str | None = None
    """The worksheet of an xlsx file."""

    @field_validator("constants", mode="before")
    @classmethod
    def _as_text(cls, constants: Any) -> Any:
        if not isinstance(constants, dict):
            return constants
        return {name: str(v) if isinstance(v, bool | date) else v for name, v in constants.items()}

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator in ("tab", "\\t"):
            return "\t"
        if separator is not None and (len(separator) != 1 or separator in ' "\r\n'):
            raise ValueError('give one character, such as ";", or the word tab')
        return separator

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.path and self.table:
            raise ValueError("give either path or table, not both")
        return self


def widened(table: Table) -> Table:
    """The contract with every column that reading looks for."""
    is_history = table.observed_on is not None and {"units", "price"} <= set(table.names)
    extra = [REVENUE] if is_history else []
    if any(column.kind == "money" for column in table.columns):
        extra.append(CURRENCY)
    return replace(table, columns=(*table.columns, *(c for c in extra if c.name not in table.names)))
