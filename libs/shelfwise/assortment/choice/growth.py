"""The paper's growth factor alpha_s, which is the coming season's weekly sales divided by the history's average."""

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.observations import Observations
from shelfwise.errors import InputError

YEAR = 52
MIN_WEEKS = 6
MIN_OVERLAP = 4  # weeks seen in both years
MOST_GROWTH, MOST_SEASON = 2.0, 30.0  # factors, either way: from one year to the next, and within a year
USUAL_GROWTH = 0.08  # the standard deviation of its log, from one year to the next
HALF_LIVES = (13, 6, 3)  # weeks, of what a store's sales say of its standing in the chain
NEAREST = 8  # the weeks from which an absent one is estimated
LEAST_DOUBT, MOST_DOUBT = 0.05, 0.3  # the standard deviation of the log of the season's level
_UNCLEAR = (4, 20)  # a median index between these does not show whether an ordinary week is 1 or 100


def store_traffic(
    seen: Observations,
    buying: FloatArray,
    shut: pd.DataFrame,
    season_weeks: int,
    seasonality: pd.DataFrame | None,
) -> pd.DataFrame:
    """store_id, weekly_shoppers since it opened, growth and doubt, had it never been `shut`.

    `buying` (cell,) is the model's chance of a purchase. Sales are divided by it, so that a wider range or a
    promotion is not mistaken for growth.
    """
    weeks = np.arange(seen.week.min(), seen.week.max() + 1)
    week = seen.week - weeks[0]
    sales, visits = np.zeros((2, len(seen.store_ids), len(weeks)))
    visits[seen.store, week] = seen.visits
    bought = seen.counts[:, :-1].sum(axis=1)
    sales[seen.store, week] = np.where(buying > 1e-9, bought / np.maximum(buying, 1e-9), seen.visits)
    opened = week[np.unique(seen.store, return_index=True)[1]]
    unopened = np.arange(len(weeks)) < opened[:, None]
    sales[unopened] = visits[unopened] = np.nan
    cells = pd.MultiIndex.from_product([seen.store_ids, weeks])
    absent = cells.isin(pd.MultiIndex.from_frame(shut[["store_id", "week"]])).reshape(sales.shape) & (
        visits == 0
    )
    sales, visits = without_absences(sales, absent), without_absences(visits, absent)
    index = None if seasonality is None or seasonality.empty else _planned(seasonality, weeks, season_weeks)
    growth, doubt = growth_factors(sales, season_weeks, -1 - int(weeks[-1]), index, visits)
    return pd.DataFrame(
        {
            "store_id": seen.store_ids,
            "weekly_shoppers": np.nanmean(visits, axis=1),
            "growth": growth,
            "doubt": doubt,
        }
    )


def _planned(seasonality: pd.DataFrame, weeks: np.ndarray, season_weeks: int) -> tuple[FloatArray, float]:
    """The planner's index in the history's `weeks`, and its mean over the season.

    A week without a row takes the same week of other years. If the history has none, its index is 1, or 100 where
    the values look like percentages. Values that may be either are refused.
    """
    given = seasonality.groupby("week")["index"].mean()
    yearly = given.groupby(given.index % YEAR).mean()

    def of(wanted: np.ndarray) -> FloatArray:
        own = given.reindex(wanted).to_numpy(float)
        return np.where(np.isnan(own), yearly.reindex(wanted % YEAR).to_numpy(float), own)

    past, coming = of(weeks), of(np.arange(season_weeks))
    if (covered := int(np.isfinite(coming).sum())) < season_weeks / 2:
        raise InputError(
            f"seasonality: week_starts_on covers {covered} of the season's {season_weeks} weeks, in this year or "
            "another. Add the rest, or leave the category out."
        )
    if np.isnan(past).any() and _UNCLEAR[0] < given.median() <= _UNCLEAR[1]:
        raise InputError(
            f"seasonality: an index of {given.median():g} may be a multiple or a percentage of an ordinary week. "
            "Give it for the history's weeks too."
        )
    return np.nan_to_num(past, nan=100 if given.median() > _UNCLEAR[1] else 1), float(np.nanmean(coming))


def level_warning(weeks: pd.Series, seasonality: pd.DataFrame, doubt: float) -> str:
    """Why the season's level may be far out, if it may. `weeks` are the history's, and `doubt` the level's."""
    if len(seasonality):
        if lacking := len(set(weeks[~(weeks % YEAR).isin(seasonality["week"] % YEAR)])):
            return (
                f"seasonality has no index for {lacking} of the history's {weeks.nunique()} weeks, so they count as "
                "ordinary ones. If they held a peak, the season is forecast too high. Add them."
            )
    elif doubt >= 4 * LEAST_DOUBT:
        return f"Demand has swung widely, so the season's level may be out by {doubt:.0%} or more. Give seasonality."
    return ""


def _dispersion(sales: FloatArray) -> float:
    """Variance over mean, from week-to-week changes so that a trend does not count."""
    return float(np.mean(np.diff(sales) ** 2) / 2 / sales.mean())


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


def growth_factors(
    sales: FloatArray,
    season_weeks: int,
    gap: int = 0,
    index: tuple[FloatArray, float] | None = None,
    visits: FloatArray | None = None,
) -> tuple[FloatArray, float]:
    """Each store's growth, (store,), and the standard deviation of the log of the chain's.

    `sales` (store, week) are oldest first, NaN before a store opened, and end `gap` weeks before the season. `index`
    is a planner's, by week and for the season. `visits` far outnumber one category's sales, so they show a store's rise
    or fall sooner. The sales then add any change in what a visit buys.
    """
    pattern = _chain_pattern(sales)
    chain, doubt = _chain_growth(pattern * np.nanmean(sales, axis=1).sum(), season_weeks, gap, index)
    # A store that opened lately has an average of other weeks than the chain's.
    own_weeks = np.nanmean(np.where(np.isnan(sales), np.nan, pattern), axis=1)
    if visits is None:
        standing = _standing(sales, pattern)
    else:
        footfall = _chain_pattern(visits)
        standing = _standing(visits, footfall) * _standing(
            sales, np.nan_to_num(visits) * pattern / np.maximum(footfall, 1e-12)
        )
    return chain * standing / np.maximum(own_weeks, 1 / MOST_SEASON), doubt


def _chain_pattern(sales: FloatArray) -> FloatArray:
    """(week,) with a mean of one. Each store has a level of its own, so that an opening is not growth."""
    known, amounts, pattern = ~np.isnan(sales), np.nan_to_num(sales), np.ones(sales.shape[1])
    for _ in range(30):
        level = amounts.sum(axis=1) / (known @ pattern + 1e-12)
        pattern = amounts.sum(axis=0) / (level @ known + 1e-12)
    return pattern / pattern.mean()


def _chain_growth(
    sales: FloatArray, season_weeks: int, gap: int, index: tuple[FloatArray, float] | None
) -> tuple[float, float]:
    """By the planner's index, or last year's season and the growth since. With neither, the average stands."""
    relative = sales / sales.mean()
    if index is not None:
        return index[1] / max(index[0].mean(), 1e-9), 2 * LEAST_DOUBT
    last_year = len(sales) + gap - YEAR + np.arange(season_weeks) % YEAR
    last_year = last_year[(last_year >= 0) & (last_year < len(sales))]
    if len(last_year) < season_weeks / 2 or len(sales) < MIN_WEEKS:
        months = np.convolve(relative, np.ones(4) / 4, "valid")
        return 1.0, float(np.clip(months.std(), LEAST_DOUBT, MOST_DOUBT))
    noise, overlap = max(_dispersion(sales) / sales.mean(), 1e-9), min(len(sales) - YEAR, 13)
    season = np.log(np.clip(relative[last_year].mean(), 1 / MOST_SEASON, MOST_SEASON))
    if overlap >= MIN_OVERLAP:
        ratio = (relative[-overlap:].sum() + 1e-9) / (relative[-YEAR - overlap : -YEAR].sum() + 1e-9)
        growth = _shrunk(np.log(np.clip(ratio, 1 / MOST_GROWTH, MOST_GROWTH)), 2 * noise / overlap)
    else:
        growth = _growth_at_the_join(relative[-YEAR:])
    doubt = np.clip(np.sqrt(LEAST_DOUBT**2 + 3 * noise / len(last_year)), 0, MOST_DOUBT)
    return float(np.exp(_shrunk(season, noise / len(last_year)) + growth)), float(doubt)


def _growth_at_the_join(relative: FloatArray) -> float:
    """The log growth that about one year shows: its last month and its first are neighbours in the calendar.

    Their difference is growth plus a step of the season, which may be of the size of any of the year's steps. Each
    size counts by how well it explains the difference, so the end of one sharp peak is not taken for growth.
    """
    months = np.log(np.convolve(relative, np.ones(4) / 4, "valid") + 1e-3)
    step = float(months[-1] - months[0])
    steps = np.append(np.diff(months[::4]), step)
    variances = USUAL_GROWTH**2 + steps**2
    likelihoods = np.exp(-(step**2) / 2 / variances) / np.sqrt(variances)
    return step * float(np.average(USUAL_GROWTH**2 / variances, weights=likelihoods))


def _shrunk(estimate: float, variance: float) -> float:
    return estimate**3 / (estimate**2 + variance)


def _standing(sales: FloatArray, pattern: FloatArray) -> FloatArray:
    """(store,) its recent share of the chain over its average share, shrunk by how far stores are seen to differ.

    `pattern`, (week,) or (store, week), is the course that its sales would take if it kept its share.
    """
    amounts, usual = np.nan_to_num(sales), ~np.isnan(sales) * pattern
    usual = usual * (amounts.sum(axis=1) / (usual.sum(axis=1) + 1e-12))[:, None] + 1e-12
    steps = np.diff((sales - usual) / np.sqrt(usual), axis=1)
    dispersion = np.nansum(steps**2) / 2 / max(np.isfinite(steps).sum(), 1)
    spreads, found = np.append(0, np.geomspace(1e-5, 1, 40))[:, None], []
    for half_life in HALF_LIVES:
        recency = 0.5 ** (np.arange(sales.shape[1])[::-1] / half_life)
        contrast = recency / (usual @ recency)[:, None] - 1 / usual.sum(axis=1, keepdims=True)
        own, noise = (contrast * amounts).sum(axis=1), dispersion * (contrast**2 * usual).sum(axis=1) + 1e-9
        spread = spreads[(np.log(spreads + noise) + own**2 / (spreads + noise)).sum(axis=1).argmin(), 0]
        found.append(spread / (spread + noise) * own)
    # A short memory serves where the stores' shares have clearly moved, and a long one where they are noisy.
    return 1 + max(found, key=lambda moves: float(moves @ moves))
