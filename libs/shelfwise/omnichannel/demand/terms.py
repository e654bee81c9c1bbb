"""The regressors other than the regular price, by name: the calendar, promotions and competitors."""

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.omnichannel.demand.panel import Panel

YEAR = 365.25 / 7
HARMONICS = 3
WEEK_OF_YEAR = "year_week_"  # with a number from 0 to 51: what the same week has done in past years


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


def plain_calendar(weeks: IntArray, holidays: pd.DataFrame, yearly: bool) -> list[FloatArray]:
    """`calendar_terms` for a small regression: the season has only its first harmonic, and that only if `yearly`."""
    kept = ("season_sin1", "season_cos1") if yearly else ()
    terms = calendar_terms(weeks, holidays)
    return [values for name, values in terms.items() if name in kept or not name.startswith("season")]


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


def sale_terms(on: FloatArray, depth: FloatArray, flags: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """What promotions do in their own week, in the week after, and in the zone's other channels.

    All arrays are (zone, channel, week). `on` is 1 in a promotion, `depth` is Panel's, and `flags` are the scaled
    promo_* drivers.
    """

    def last_week(values: FloatArray) -> FloatArray:
        return np.pad(values[..., :-1], ((0, 0), (0, 0), (1, 0)))

    terms = {"sale": on, "sale_depth": depth, "sale_depth_squared": depth**2}
    terms |= flags | {f"sale_depth_with_{name}": depth * values for name, values in flags.items()}
    terms |= {"after_sale": last_week(on), "after_sale_depth": last_week(depth)}
    terms["after_sale_on_sale"] = last_week(depth) * on
    if on.shape[1] > 1:
        terms["other_channel_sale"] = (on + depth).sum(1, keepdims=True) - (on + depth)
    return terms


def is_promotion(term: str) -> bool:
    """Whether the term is part of a promotion's lift in its own week."""
    return term.startswith(("sale", "promo_"))


def panel_terms(panel: Panel, scales: dict[str, float]) -> dict[str, FloatArray]:
    """The promotion and competitor regressors of the drivers that have a scale, each (zone, channel, week)."""
    drivers = {
        name: driver_term(name, panel.drivers[name], scales[name]) for name in scales if name in panel.drivers
    }
    flags = {name: values for name, values in drivers.items() if name.startswith("promo_")}
    return drivers | sale_terms(panel.promoted.astype(float), panel.depth, flags)
