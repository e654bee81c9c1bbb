"""The paper's growth factor alpha_s, which is the coming season's weekly sales divided by the history's average."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray

YEAR = 52
DAMPING = 0.9  # the share of a trend that carries into the next week
MIN_WEEKS = 6
MIN_OVERLAP = 4  # weeks seen in both years
LIMIT = np.log(3)
NEAREST = 8  # the weeks from which an absent one is estimated


def _forecast_weights(weeks: int, season_weeks: int) -> FloatArray:
    """Return the weights on past weeks' sales that give the season's weekly forecast under a damped trend."""
    age = np.arange(-weeks + 1.0, 1)
    recency = 0.5 ** (-age / 13)
    design = np.column_stack([np.ones(weeks), age])
    ahead = np.cumsum(DAMPING ** np.arange(1, season_weeks + 1)).mean()
    return np.array([1, ahead]) @ np.linalg.solve(design.T * recency @ design, design.T * recency)


def _dispersion(sales: FloatArray) -> float:
    """Variance over mean, from week-to-week changes so that a trend does not count."""
    return float(np.mean(np.diff(sales) ** 2) / 2 / sales.mean())


def _log_growth(sales: FloatArray, season_weeks: int, least_dispersion: float = 0.0) -> tuple[float, float]:
    """One series' log growth and its sampling variance."""
    if len(sales) < MIN_WEEKS or sales.sum() <= 0:
        return 0.0, np.inf
    relative = sales / sales.mean()
    noise = max(max(_dispersion(sales), least_dispersion) / sales.mean(), 1e-9)
    overlap = min(len(sales) - YEAR, 13)
    if overlap >= MIN_OVERLAP and relative[-YEAR - overlap : -YEAR].sum() > 0:
        season = relative[-YEAR:][:season_weeks]
        growth = season.mean() * relative[-overlap:].sum() / relative[-YEAR - overlap : -YEAR].sum()
        variance = noise * (1 / len(season) + 2 / overlap)
    else:
        weights = _forecast_weights(len(sales), season_weeks)
        growth, variance = weights @ relative, noise * weights @ weights
    return float(np.clip(np.log(max(growth, 1e-9)), -LIMIT, LIMIT)), float(variance)


def _bridged(values: FloatArray, gaps: BoolArray) -> FloatArray:
    """Fill the `gaps` of one series with the mean of its nearest known weeks."""
    known, filled = np.flatnonzero(~np.isnan(values) & ~gaps), values.copy()
    for week in np.flatnonzero(gaps) if len(known) else ():
        filled[week] = values[known[np.argsort(np.abs(known - week), kind="stable")[:NEAREST]]].mean()
    return filled


def without_absences(sales: FloatArray, absent: BoolArray) -> FloatArray:
    """Estimate what stores would have sold in their `absent` weeks. Both arrays are (store, week).

    An absent week follows the stores that were open, at the store's own level in its nearest weeks. Weeks
    before a store opened are NaN, and stay so.
    """
    if not absent.any():
        return sales
    known = np.where(absent, np.nan, sales)
    level = np.nanmean(known, axis=1, keepdims=True)
    usual = (level * ~np.isnan(known)).sum(axis=0)
    pattern = _bridged(np.nansum(known, axis=0) / np.maximum(usual, 1e-9), usual == 0)
    relative = known / np.where(pattern > 0, pattern, np.nan)
    guess = np.array([_bridged(row, gaps) for row, gaps in zip(relative, absent, strict=True)]) * pattern
    return np.where(absent, np.nan_to_num(guess), sales)


def growth_factors(sales: FloatArray, season_weeks: int) -> FloatArray:
    """Estimate each store's growth, (store,), from sales (store, week), oldest first and NaN before a store opened.

    With over a year of history, growth is last year's season times recent year-on-year growth. With less, it
    is a damped trend. Stores are shrunk towards the chain, and the chain towards no growth, each according to
    its sampling variance.
    """
    # The chain's growth uses only stores that were open throughout, so that new stores are not mistaken for
    # growth.
    chain, doubt = _log_growth(sales[~np.isnan(sales).any(axis=1)].sum(axis=0), season_weeks)
    chain *= chain**2 / (chain**2 + doubt)
    series = [row[~np.isnan(row)] for row in sales]
    # An unusually low dispersion in one store is probably chance, so the median over stores is a floor.
    dispersions = [_dispersion(row) for row in series if len(row) >= MIN_WEEKS and row.any()]
    usual = float(np.median(dispersions)) if dispersions else 0.0
    own, noise = np.array([_log_growth(row, season_weeks, usual) for row in series]).T
    known = np.isfinite(noise)
    if not known.any():
        return np.full(len(sales), np.exp(chain))
    spreads = np.append(0, np.geomspace(1e-5, 1, 40))[:, None]
    total = spreads + noise[known]
    deviance = (np.log(total) + (own[known] - chain) ** 2 / total).sum(axis=1)
    spread = spreads[deviance.argmin(), 0]
    return np.exp(chain + spread / (spread + noise) * (own - chain))
