"""Charts from a DataFrame and column names. Several `y` columns, or a `by` column, give several series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from shelfwise_jobs.runtime.report.formats import heading

if TYPE_CHECKING:
    import plotly.graph_objects as go

COLOURS = ("#1f5fa8", "#d98a1f", "#2a8c74", "#b5433a", "#7a5ba6", "#5aa9d6", "#8a6d3b", "#667085")
GREY = "#98a2b3"
_RECOMMENDED = "#1d7a46"
_FEW_TICKS = 10


def line_chart(
    rows: pd.DataFrame,
    x: str,
    y: str | Sequence[str],
    *,
    by: str | None = None,
    step: bool = False,
    band: tuple[str, str] | None = None,
    y_title: str | None = None,
) -> go.Figure:
    """Lines along `x`. A step line holds each value until the next, as a price does.

    `band` names the low and high columns shaded around the first `y`.
    """
    traces = []
    shape = "hv" if step else "linear"
    if not pd.api.types.is_string_dtype(rows[x]):  # text keeps its order: "week 10" sorts before "week 2"
        rows = rows.sort_values(x, kind="stable")
    for name, column, part, colour in _series(rows, y, by):
        shared: dict[str, Any] = {"type": "scatter", "x": _values(part[x]), "legendgroup": name}
        if band and column == _columns(y)[0]:
            edge = shared | {"mode": "lines", "line": {"width": 0, "shape": shape}}
            edge |= {"showlegend": False, "hoverinfo": "skip"}
            shade = {"fill": "tonexty", "fillcolor": "rgba({},{},{},0.15)".format(*bytes.fromhex(colour[1:]))}
            traces += [edge | {"y": _values(part[band[0]])}, edge | shade | {"y": _values(part[band[1]])}]
        mode = "lines+markers" if part[column].count() <= 30 else "lines"
        line = {"color": colour, "shape": shape}
        traces.append(shared | {"name": name, "y": _values(part[column]), "mode": mode, "line": line})
    along = _axis(heading(x)) | _whole_ticks(rows[x])
    return _figure(traces, along, _axis(y_title or _title(y)), hovermode="x unified")


def bar_chart(
    rows: pd.DataFrame,
    x: str,
    y: str | Sequence[str],
    *,
    by: str | None = None,
    horizontal: bool = False,
    stacked: bool = False,
    y_format: str = "",
) -> go.Figure:
    """Bars of height `y` for each label `x`, in the rows' order. Long labels read best `horizontal`.

    `y_format` is a d3 format, as ".0%".
    """
    label, size = ("y", "x") if horizontal else ("x", "y")
    traces = [
        {"type": "bar", "name": name, "orientation": "h" if horizontal else "v", "marker": {"color": colour}}
        | {label: _values(part[x]), size: _values(part[column])}
        for name, column, part, colour in _series(rows, y, by)
    ]
    sizes = _axis(_title(y), y_format)
    mode = "relative" if stacked else "group"
    if not horizontal:
        along = _axis(heading(x)) | _whole_ticks(rows[x]) | {"showgrid": False}
        return _figure(traces, along, sizes, barmode=mode)
    labels = {"type": "category", "autorange": "reversed", "showgrid": False}
    return _figure(traces, sizes, labels, barmode=mode, height=max(340, 110 + 24 * rows[x].nunique()))


def scatter_chart(
    rows: pd.DataFrame, x: str, y: str, *, by: str | None = None, label: str | None = None
) -> go.Figure:
    """A point for each row, named on hover by `label`."""
    traces: list[dict[str, Any]] = [
        {"type": "scatter", "mode": "markers", "name": name, "x": _values(part[x]), "y": _values(part[y])}
        | {"marker": {"color": colour, "size": 8, "opacity": 0.7}}
        | ({"text": [f"{heading(label)} {value}" for value in part[label]]} if label else {})
        for name, _, part, colour in _series(rows, y, by)
    ]
    return _figure(traces, _axis(heading(x)), _axis(heading(y)))


def with_levels(figure: go.Figure, today: float, recommended: float) -> go.Figure:
    """A chart of prices, with a level line at today's and at the recommended one."""
    along = [x for trace in figure.data for x in trace.x]
    for name, level, line in (
        ("Today's price", today, {"color": GREY, "dash": "dot"}),
        ("Recommended", recommended, {"color": _RECOMMENDED, "dash": "dash"}),
    ):
        figure.add_scatter(
            x=[min(along), max(along)], y=[round(level, 2)] * 2, name=name, mode="lines", line=line
        )
    return figure.update_layout(showlegend=True)


def with_marks(
    figure: go.Figure, today: pd.DataFrame, recommended: pd.DataFrame, x: str, y: str
) -> go.Figure:
    """A chart with a ring at each of today's prices, and a diamond at each recommended one."""
    for name, rows, marker in (
        ("Today's price", today, {"symbol": "circle-open", "color": "#182230", "size": 14}),
        ("Recommended", recommended, {"symbol": "diamond", "color": "#182230", "size": 9}),
    ):
        figure.add_scatter(x=_values(rows[x]), y=_values(rows[y]), name=name, mode="markers", marker=marker)
    return figure.update_layout(showlegend=True)


def _series(
    rows: pd.DataFrame, y: str | Sequence[str], by: str | None
) -> Iterator[tuple[str, str, pd.DataFrame, str]]:
    """The name, column, rows and colour of each series. Today's values (`current_*`) recede into grey."""
    colours = cycle(COLOURS)
    columns = _columns(y)
    if by is None:
        for column in columns:
            is_today = len(columns) > 1 and column.startswith("current_")
            yield heading(column), column, rows, GREY if is_today else next(colours)
        return
    for key, part in rows.groupby(by, sort=False, dropna=False, observed=True):
        for column in columns:
            yield str(key) if len(columns) == 1 else f"{key}: {heading(column)}", column, part, next(colours)


def _columns(y: str | Sequence[str]) -> list[str]:
    return [y] if isinstance(y, str) else list(y)


def _title(y: str | Sequence[str]) -> str:
    return heading(y) if isinstance(y, str) else ""


def _values(column: pd.Series) -> list[Any]:
    return column.astype(object).where(column.notna(), None).tolist()


def _axis(title: str, number_format: str = "") -> dict[str, Any]:
    return {"title": {"text": title}, "tickformat": number_format, "hoverformat": number_format}


def _whole_ticks(values: pd.Series) -> dict[str, Any]:
    """Left alone, Plotly divides a short run of whole numbers, such as weeks, into fractions."""
    values = values.dropna()
    whole = len(values) and pd.api.types.is_numeric_dtype(values) and (values % 1 == 0).all()
    return {"dtick": 1} if whole and values.max() - values.min() <= _FEW_TICKS else {}


def _figure(traces: list[Any], xaxis: dict[str, Any], yaxis: dict[str, Any], **layout: Any) -> go.Figure:
    import plotly.graph_objects as go  # late: most commands draw nothing

    legend = sum(trace.get("showlegend", True) for trace in traces) > 1
    # The page supplies the style, and copying Plotly's default template would take most of the time.
    return go.Figure(traces, layout | {"xaxis": xaxis, "yaxis": yaxis, "showlegend": legend, "template": {}})
