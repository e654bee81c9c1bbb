"""A DataFrame as data for the page: a heading, a format and the values of each column."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from shelfwise_jobs.runtime.report.blocks import Format
from shelfwise_jobs.runtime.report.formats import heading

# Matched against the end of a column's name, so that `price_elasticity` is not money.
_NAMED_FORMATS: dict[Format, tuple[str, ...]] = {
    "text": ("id", "year", "seed", "code"),
    "money": ("price", "revenue", "spend", "cost", "profit", "budget", "msrp"),
    "percent": ("share", "sell_through", "confidence"),
}
_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal"}
_LARGEST_EXACT = 2**53  # JavaScript rounds larger integers


def encode_columns(rows: pd.DataFrame, formats: Mapping[str, Format]) -> list[dict[str, Any]]:
    """Numbers stay numbers, so that they sort as such; everything else becomes text."""
    return [
        {"name": str(name), "heading": heading(name)} | _encode(column, formats.get(name))
        for name, column in rows.items()
    ]


def texts(column: pd.Series) -> list[str | None]:
    """Each value in words, or None where it is missing."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    missing = column.isna().tolist()
    if kind in ("datetime", "datetime64"):
        timed = any(moment.hour or moment.minute or moment.second for moment in column.dropna())
        pattern = "%Y-%m-%d %H:%M:%S" if timed else "%Y-%m-%d"
        return [None if gap else value.strftime(pattern) for value, gap in zip(column, missing, strict=True)]
    return [None if gap else _text(value) for value, gap in zip(column.tolist(), missing, strict=True)]


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(_text, value))
    if isinstance(value, float) and value.is_integer():  # one null turns a column of integers into floats
        return str(int(value))
    return str(value)


def _encode(column: pd.Series, chosen: Format | None) -> dict[str, Any]:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    chosen = chosen or _named_format(str(column.name))
    if chosen == "text" or kind not in _NUMERIC:
        return {"format": "text", "values": texts(column)}
    numbers = column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=float)
    sizes = np.abs(numbers[np.isfinite(numbers)])
    if kind == "integer" and (sizes >= _LARGEST_EXACT).any():
        return {"format": "text", "values": texts(column)}
    chosen = chosen or ("count" if (sizes == sizes.round()).all() else "number")
    decimals = {"count": 0, "money": 2, "percent": 1}.get(chosen, _decimals(sizes))
    return {"format": chosen, "decimals": decimals, "values": [_number(value) for value in numbers.tolist()]}


def _named_format(name: str) -> Format | None:
    for chosen, endings in _NAMED_FORMATS.items():
        if any(f"_{name}".endswith(f"_{ending}") for ending in endings):
            return chosen
    return None


def _decimals(sizes: np.ndarray) -> int:
    """Enough decimals to give a typical value three significant digits."""
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return int(np.clip(2 - np.floor(np.log10(typical)), 0, 6))


def _number(value: float) -> float | str | None:
    if math.isnan(value):
        return None
    if math.isinf(value):  # JSON has no infinity, and JavaScript's Number() reads these
        return "Infinity" if value > 0 else "-Infinity"
    return int(value) if value.is_integer() else float(f"{value:.12g}")
