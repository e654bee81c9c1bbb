"""Where an input table is, and how its file is written."""

from typing import Literal

from shelfwise.parameters import Parameters


class Source(Parameters):
    """One input table. Whatever is left unset is found from the input folder and the file itself."""

    path: str | None = None
    """A file, or a Parquet or Delta folder, in place of the one in the input folder."""
    table: str | None = None
    """A catalog table, in place of a path."""
    columns: dict[str, str] = {}
    """Your own column names, as `our_name: Your Name`."""
    encoding: str | None = None
    """The text encoding, such as `cp1252`."""
    separator: str | None = None
    """The character between fields."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 03/04/2026."""
    sheet: str | None = None
    """The worksheet of an xlsx file."""
