"""Numbers and column names as a merchant reads them."""

import math

import pandas as pd

MISSING = "–"


def money(amount: float | None) -> str:
    """An amount with no currency symbol, and with no cents from 10,000 up."""
    value = _finite(amount)
    if value is None:
        return MISSING
    return f"{value:z,.0f}" if abs(value) >= 10_000 else f"{value:z,.2f}"


def percent(fraction: float | None, signed: bool = False) -> str:
    """A fraction as a percentage: 0.034 is 3.4%, or +3.4% when signed."""
    value = _finite(fraction)
    if value is None:
        return MISSING
    return f"{value:+z,.1%}" if signed else f"{value:z,.1%}"


def count(number: float | None) -> str:
    """The nearest whole number, with thousands separated."""
    value = _finite(number)
    return MISSING if value is None else f"{value:z,.0f}"


def heading(column: object) -> str:
    """A column's name in words: `expected_revenue` is "Expected revenue" and `store_id` is "Store"."""
    words = str(column).removesuffix("_id").replace("_", " ").strip()
    return words[:1].upper() + words[1:]


def _finite(number: float | None) -> float | None:
    if number is None or pd.isna(number) or not math.isfinite(number):
        return None
    return float(number)
