"""A Plotly figure as data for the page, with every label made plain text."""

import html
import math
import re
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

_TEMPLATES = ("hovertemplate", "texttemplate")
_LAYOUT_TAG = re.compile(r"&lt;(br|/?extra)&gt;")


def encode_plot(figure: Any) -> dict[str, Any]:
    """The figure's traces and layout. An axis of text stays one of categories, so "007" is not 7."""
    plot = figure.to_dict()
    traces = [trace for trace in plot["data"] if not _is_empty(trace)]
    layout = {key: value for key, value in plot["layout"].items() if key != "template"}
    for trace in traces:
        for letter in "xy":
            if any(isinstance(value, str) for value in _sequence(trace.get(letter))):
                axis = f"{letter}axis{trace.get(f'{letter}axis', letter)[1:]}"
                layout.setdefault(axis, {}).setdefault("type", "category")
    return {"traces": _plain(traces), "layout": _plain(layout)}


def _sequence(values: Any) -> Any:
    return values if isinstance(values, list | tuple | np.ndarray) else ()


def _is_empty(trace: dict[str, Any]) -> bool:
    return any(letter in trace and len(trace[letter]) == 0 for letter in "xy")


def _plain(value: Any, key: str = "") -> Any:
    """JSON types only. Plotly reads tags and entities in any string, so all strings are escaped."""
    if isinstance(value, str):
        text = html.escape(value, quote=False)
        return _LAYOUT_TAG.sub(r"<\1>", text) if key in _TEMPLATES else text
    if isinstance(value, dict):
        return {name: _plain(item, name) for name, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item, key) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, date | np.datetime64):
        return pd.Timestamp(value).isoformat()
    if isinstance(value, float | np.floating | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, int) else _plain(str(value))
