"""What a report is made of. Blocks hold plain text and data, never markup."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go

type Format = Literal["text", "count", "number", "money", "percent"]


@dataclass(frozen=True)
class Figure:
    """A headline number, already formatted."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Chart:
    """Any Plotly figure. The page gives it the house style and shows its labels as plain text."""

    title: str
    figure: go.Figure
    note: str = ""


@dataclass(frozen=True)
class Listing:
    """A table to sort and filter. It keeps the first `limit` rows, so put what matters most first.

    A column's format follows from its type and name; `formats` overrides that by column.
    """

    title: str
    rows: pd.DataFrame
    note: str = ""
    formats: Mapping[str, Format] = field(default_factory=dict)
    limit: int = 5000


@dataclass(frozen=True)
class Note:
    """A remark that stands on its own."""

    text: str
    level: Literal["info", "warning"] = "info"


@dataclass(frozen=True)
class Grid:
    """An amount today and in the plan, by row and column: raised, cut, introduced or dropped.

    `row`, `column`, `group`, `current` and `planned` name columns of `cells`. The reader picks one
    group or sees their sum. Opening a cell lists the rows of `details` with the same three keys.
    """

    title: str
    cells: pd.DataFrame
    details: Listing
    row: str
    column: str
    group: str
    current: str
    planned: str
    note: str = ""
    tolerance: float = 0.02  # a smaller relative change is shown as steady


@dataclass(frozen=True)
class Picker:
    """A choice among partitions. Only the chosen one's blocks are drawn."""

    label: str
    options: Mapping[str, Sequence[Block]]


type Block = Figure | Chart | Listing | Note | Grid | Picker


@dataclass(frozen=True)
class Section:
    """Blocks under one heading. Neighbouring charts, and neighbouring figures, share a row."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Report:
    """What a job has to say about one run."""

    headline: list[Figure]
    sections: list[Section]
