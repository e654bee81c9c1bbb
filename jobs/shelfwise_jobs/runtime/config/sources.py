"""Where an input table is, and how its file is written."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from shelfwise.parameters import Parameters


class Source(Parameters):
    """One input table. Whatever is left unset is found from the input folder and the file itself."""

    path: str | None = None
    """A file, or a Parquet or Delta folder, in place of the one in the input folder."""
    table: str | None = None
    """A catalog table, in place of a path."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Your own column names, as `our_name: Your Name`."""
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
