"""The regressors of equations 8.2 (a channel's attraction) and 8.3 (market size), by name."""

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.omnichannel.demand.panel import Panel

YEAR = 365.25 / 7
HARMONICS = 3
Term = tuple[str, str, float]  # name, channel and scale


def calendar_terms(weeks: IntArray, holidays: pd.DataFrame, shift: int = 0) -> dict[str, FloatArray]:
    """Return the trend, season and holiday regressors, each (week,), for a model that was fitted `shift` weeks ago."""
    years = (weeks + shift) / YEAR
    terms = {"trend": np.minimum(years, 0.25)}  # a trend is not followed far beyond the data
    for cycle in range(1, HARMONICS + 1):
        terms[f"season_sin{cycle}"] = np.sin(2 * np.pi * cycle * years)
        terms[f"season_cos{cycle}"] = np.cos(2 * np.pi * cycle * years)
    if len(holidays):
        names, when = holidays["holiday"].to_numpy(str), holidays["week"].to_numpy()
        for name in np.unique(names):
            terms[f"holiday_{name}"] = np.isin(weeks, when[names == name]).astype(float)
    return terms


def driver_scale(name: str, panel: Panel) -> float:
    """Return the scale of a driver's values, which is a promotion's largest value or a competitor's mean price."""
    values = panel.drivers[name][panel.on_sale]
    values = values[~np.isnan(values)]
    if not values.any():
        return 1.0
    return float(np.abs(values).max() if name.startswith("promo_") else values.mean())


def driver_term(name: str, values: FloatArray, scale: float) -> FloatArray:
    """A promotion's strength, or the logarithm of a competitor's relative price (zero where unknown)."""
    return values / scale if name.startswith("promo_") else np.nan_to_num(np.log(values / scale))
