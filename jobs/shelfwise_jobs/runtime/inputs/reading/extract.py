"""What every format's reader is asked for, and what it hands back."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import DataType

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.tables.contracts import Table

BLANKS = " \t\r\n\u00a0\u202f\u3000\u200b\ufeff"  # trimmed from both ends of every value
LOCATE_ROWS = 2_000_000

Locate = Callable[[str, str], int | None]  # (column, text) -> the first line that has it, if known


@dataclass(frozen=True)
class TableRequest:
    """One table to read. `notes` gathers what was detected or assumed on the way."""

    spark: SparkSession
    table: Table
    source: Source
    label: str
    scratch: str
    notes: list[str] = field(default_factory=list)
    folder_keys: dict[str, str] | None = None  # for one part of several, what its folders' names say
    threads: int = 0  # that may parse text in this process; none where the engine has other machines

    def setting(self, key: str) -> str:
        return f"inputs.{self.table.name}.{key}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.label}: {message}")


class Line(int):
    """A line of one part of a table. As text it names the part: `12 of 2024/march.csv`."""

    part: str

    def __new__(cls, number: int, part: str) -> "Line":
        line = super().__new__(cls, number)
        line.part = part
        return line

    def __str__(self) -> str:
        return f"{int(self)} of {self.part}"


def locator(cells: Callable[[str], Iterator[tuple[int, str]]]) -> Locate:
    """The `locate` of a file that can list a column's lines and values."""

    def locate(column: str, value: str) -> int | None:
        with suppress(InputError, OSError):
            for line, text in islice(cells(column), LOCATE_ROWS):
                if text.strip(BLANKS) == value.strip(BLANKS):
                    return line
        return None

    return locate


def nowhere(column: str, text: str) -> int | None:
    """The `locate` of sources that have no lines."""
    return None


@dataclass(frozen=True)
class Extract:
    """The columns that were found, under their contract names but still in the source's own types."""

    frame: DataFrame
    types: dict[str, DataType]
    sample: dict[str, list[str]] = field(default_factory=dict)  # distinct trimmed values of string columns
    complete: bool = False  # the sample covers every row
    plain: dict[str, str] = field(default_factory=dict)  # a plain pattern that a whole column fits
    suspect_ids: bool = False  # rows beyond the sample may hold identifiers such as 1.23E+18
    locate: Locate = nowhere
    signless: frozenset[str] = frozenset()  # text columns of amounts in which no row names a currency
    ready: frozenset[str] = frozenset()  # columns of a copy in the scratch folder that need no conversion


def first_line(error: BaseException) -> str:
    """The gist of a library's error, without an engine's stack trace."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:300]
