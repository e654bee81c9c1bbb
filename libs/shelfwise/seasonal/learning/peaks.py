"""The calendar's peaks and troughs, such as Christmas: what demand does on a date, whatever the season's age.

Each past date has an effect, beside each series' level, a smooth ageing and a price response. The effects have a
prior with heavy tails, so that a few dates may stand far out and the rest count for nothing.
"""

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.seasonal.learning.periods import Sales

DAYS = 365
_LEAST_ITEMS, _LEAST_EFFECT, _CLEAR = 4, 0.15, 3.5  # on a date; in log demand; in standard errors
_DISPERSION, _USUAL_SPREAD = 0.15, 0.08
_TERMS, _TERM_SPREADS = np.array([-2.0, 0, 0]), np.array([1.0, 1.5, 1.5])  # on log price, age and its square


def _days_of(starts: IntArray, period_days: int) -> IntArray:
    """(period, day) the day of the year, from 0. A leap year's last day counts as the one before."""
    dates = (starts[:, None] + np.arange(period_days)).astype("datetime64[D]")
    return np.minimum((dates - dates.astype("datetime64[Y]")).astype(np.int64), DAYS - 1)


def peak_effects(peaks: FloatArray, starts: IntArray, period_days: int) -> FloatArray:
    """(period,) the log effect on each period of `peaks` (day of the year,)."""
    if not peaks.any():
        return np.zeros(len(starts))
    dates, date = np.unique(starts, return_inverse=True)
    return np.asarray(np.log(np.exp(peaks)[_days_of(dates, period_days)].mean(axis=1))[date])


def _date_effects(
    units: FloatArray,
    offset: FloatArray,
    design: FloatArray,
    series: IntArray,
    item: IntArray,
    date: IntArray,
) -> tuple[FloatArray, FloatArray]:
    """(date,) each one's log effect and its standard error, which counts an item as one observation."""
    effects, terms, variance = np.zeros(date.max() + 1), _TERMS.copy(), np.full(date.max() + 1, 0.3**2)
    for turn in range(60):
        mean = np.exp(offset + design @ terms + effects[date])
        mean *= (np.bincount(series, units) / np.bincount(series, mean))[series]
        weight = mean / (1 + _DISPERSION * mean)
        surprise = weight * np.minimum(units / mean - 1, 3 + 3 / np.sqrt(mean))
        surprise -= weight * (np.bincount(series, surprise) / np.bincount(series, weight))[series]
        information = np.bincount(date, weight)
        if turn % 2:
            effects += np.clip(
                (np.bincount(date, surprise) - effects / variance) / (information + 1 / variance), -1, 1
            )
            variance = (
                (_USUAL_SPREAD**2 + effects**2) / 2 + 1 / (information + 1 / variance)
                if turn > 10
                else variance
            )
        else:
            means = np.array([np.bincount(series, weight * each) for each in design.T]) / np.bincount(
                series, weight
            )
            within = design - means.T[series]
            curvature = within.T @ (within * weight[:, None]) + np.diag(_TERM_SPREADS**-2)
            terms += np.linalg.solve(
                curvature, within.T @ surprise - (terms - _TERMS) / _TERM_SPREADS**2
            ).clip(-1, 1)
    pulls = pd.Series(surprise).groupby([date, item]).sum()
    scatter, items = (pulls**2).groupby(level=0).sum().to_numpy(), pulls.groupby(level=0).size().to_numpy()
    return effects, np.where(
        items < _LEAST_ITEMS, np.inf, np.sqrt(np.maximum(scatter, information)) / information
    )


def fit_peaks(
    sales: Sales, item: IntArray, share: FloatArray, exposure: FloatArray, period_days: int
) -> FloatArray:
    """(day of the year,) log effects, zero except where they are clear. `item`, `share` and `exposure` are by row."""
    rows = sales.stocked & ~sales.sold_out & (sales.length > 0.5)
    rows &= np.bincount(sales.series, sales.units * rows)[sales.series] > 0
    if not rows.any():
        return np.zeros(DAYS)
    dates, date = np.unique(sales.starts[rows], return_inverse=True)
    age, series = sales.age[rows] - 0.5, np.unique(sales.series[rows], return_inverse=True)[1]
    design = np.c_[np.log(share[rows]), age, age**2]
    effects, errors = _date_effects(
        sales.units[rows], np.log(exposure[rows]), design, series, item[rows], date
    )
    if not (known := np.isfinite(errors)).any():
        return np.zeros(DAYS)
    # Weather moves every date a little, and does not come back next year.
    weather = max(1.48 * float(np.median(np.abs(effects[known]))), _USUAL_SPREAD / 2)
    days = _days_of(dates[known], period_days).ravel()
    precision = (1 / (errors[known] ** 2 + weather**2)).repeat(period_days)
    total = np.bincount(days, precision, DAYS) + 1e-12
    peaks = np.bincount(days, precision * effects[known].repeat(period_days), DAYS) / total
    return np.where(np.abs(peaks) > np.maximum(_CLEAR / np.sqrt(total), _LEAST_EFFECT), peaks, 0.0)
