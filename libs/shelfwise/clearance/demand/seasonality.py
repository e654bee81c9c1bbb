"""The week-to-week factor of equation 29, from full-price sales only, so that it cannot absorb a markdown."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.influence import SPARE_UNITS, capped

FULL_PRICE = 0.98  # of the regular price
SPREAD = 0.2  # the prior standard deviation of the log week factors
ARTICLE_NOISE = 0.3  # the standard deviation of one article's own weekly noise


def calendar_week(starts_on: ArrayLike) -> IntArray:
    """The Monday-to-Sunday week, counted from 1970, that holds most of the seven days from each date."""
    return (np.asarray(starts_on, dtype="datetime64[D]").astype(np.int64) + 6) // 7


def fit_seasonality(weeks: pd.DataFrame, articles: pd.DataFrame) -> pd.DataFrame:
    """Estimate the factor of each calendar week, as calendar_week, factor and full_price_units.

    Where full_price_units is 0, the week has no evidence and its factor is not used. Each article has its own
    level, so that a growing range is not mistaken for a busy week. A steady trend cannot be told apart from
    articles ageing, so it is left to the ageing term.
    """
    regular = weeks["article_id"].map(articles.set_index("article_id")["regular_price"])
    every = np.unique(calendar_week(weeks["starts_on"]))
    full = weeks["price"] >= FULL_PRICE * regular
    # A clearance price never rises, and a wrong one could be the only evidence of its week's factor.
    cut = weeks["week"].where((weeks["price"] < FULL_PRICE * regular) & (weeks["week"] >= 1))
    risen = weeks["week"] > cut.groupby(weeks["article_id"]).transform("min")
    rows = weeks[full & ~risen & (weeks["exposure"] > 0)]
    rows = rows[rows.groupby("article_id")["units"].transform("sum") > 0].sort_values(["article_id", "week"])
    week = np.searchsorted(every, calendar_week(rows["starts_on"]))
    article = pd.factorize(rows["article_id"])[0]
    units = capped(rows["units"].to_numpy(float), article, SPARE_UNITS)
    exposure = rows["exposure"].to_numpy(float)
    age = (rows["week"] - rows.groupby("article_id")["week"].transform("mean")).to_numpy(float)
    effect, slope = np.zeros(len(every)), 0.0
    for _ in range(40 if len(rows) else 0):
        mean = exposure * np.exp(effect[week] + slope * age)
        mean *= (np.bincount(article, units) / np.bincount(article, mean))[article]
        weight = mean / (1 + ARTICLE_NOISE**2 * mean)
        surprise = weight * (units / mean - 1)
        step = surprise @ age / (weight @ age**2 + 1)
        score = np.bincount(week, surprise - weight * step * age, len(every)) - effect / SPREAD**2
        effect += np.clip(score / (np.bincount(week, weight, len(every)) + SPREAD**-2), -0.5, 0.5)
        slope += np.clip(step, -0.1, 0.1)
    return pd.DataFrame(
        {
            "calendar_week": every,
            "factor": np.exp(effect),
            "full_price_units": np.bincount(week, units, len(every)).astype(float),
        }
    )


def factors(seasonality: pd.DataFrame, weeks: IntArray) -> FloatArray:
    """The factor of each calendar week: its own, or else that of a year before, or else 1."""
    seen = seasonality[seasonality["full_price_units"] > 0]
    known = dict(zip(seen["calendar_week"], seen["factor"], strict=True))
    return np.array([known.get(week, known.get(week - 52, 1.0)) for week in weeks], dtype=float)
