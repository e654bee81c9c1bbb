"""A category's prior, from the seasons that have ended or else from the configuration."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import TooLittleEvidence
from shelfwise.influence import SPARE_UNITS, capped
from shelfwise.seasonal.learning import hierarchy
from shelfwise.seasonal.learning.hierarchy import USUAL_DRIFT, USUAL_SHAPE, USUAL_SPREADS, Estimate, Panel
from shelfwise.seasonal.learning.model import KNOTS, TABLES, CategoryPrior, resistance
from shelfwise.seasonal.learning.periods import KEYS, Sales, Traffic, day, days
from shelfwise.seasonal.learning.settings import DemandSettings, LearningSettings

__all__ = ["TABLES", "CategoryPrior", "DemandSettings", "LearningSettings", "fit_category"]

LEAST_ITEMS = 5
MOST_PERIODS = 25_000  # the most periods to fit on, over all the sampled series
ENOUGH_ITEMS = 300
# The price response counts as unknown if the standard error of log elasticity is above this.
LARGEST_ERROR = 0.35
GUESS, GUESS_ERROR = 2.0, 1.0  # the prior elasticity, and the standard deviation of its log
CONFIGURED_ERROR = 0.25
UNCONVERGED = "The fit stopped at its limit of steps, so the prior is approximate."
WAY_OUT = "Configure a prior with the elasticity that you expect, or supply more past seasons."


def _configured(settings: DemandSettings, lack: str) -> CategoryPrior:
    if settings.prior is None:
        raise TooLittleEvidence(f"{lack} {WAY_OUT}")
    given = settings.prior
    fading = np.exp(-given.elasticity * resistance(np.ones(1), KNOTS, USUAL_SHAPE, USUAL_DRIFT)).mean()
    spread = float(np.log(given.uncertainty) / 1.645)
    return CategoryPrior(
        source="configured",
        period_days=settings.period_days,
        level=float(np.log(given.sell_through / fading)),
        level_spread=spread * 0.8**0.5,
        elasticity=given.elasticity,
        elasticity_spread=float(USUAL_SPREADS[1]),
        correlation=0.0,
        location_spread=spread * 0.2**0.5,
        buy_weight=1.0,
        shape=USUAL_SHAPE,
        drift=USUAL_DRIFT,
        dispersion=0.1,
        profile=np.zeros(len(KNOTS)),
        locations={},
        warning=f"{lack} The configured prior is used.",
    )


def _visits(
    traffic: Traffic, names: pd.Index, place: IntArray, starts: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Each location's usual visits (0 if unknown), and each row's as a multiple of that."""
    usual, index = np.zeros(len(names)), np.ones(len(place))
    order = np.argsort(place, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
        visits = traffic.visits(names[place[rows[0]]], starts[rows])
        if visits is not None:
            usual[place[rows[0]]], index[rows] = visits.mean(), visits / visits.mean()
    return usual, index


def _sizes(
    level: FloatArray, item: IntArray, place: IntArray, expected: FloatArray
) -> tuple[FloatArray, float]:
    """Estimate the locations' log sizes from the levels of their series, and return them with their spread.

    The effects of the items that each location carries are removed, and sizes are shrunk towards `expected`.
    """
    level, extra = level - expected[place], np.zeros(len(expected))
    carried = np.maximum(np.bincount(item), 1)
    informative = np.bincount(place, 1 - 1 / carried[item], len(expected))
    for _ in range(20):
        rest = level - extra[place]
        rest -= (np.bincount(item, rest) / carried)[item]
        extra += (np.bincount(place, rest, len(expected)) - extra) / (informative + 1) * 0.7
    return expected + extra, float(max(extra.std(), 0.2))


def _prices_varied(sales: Sales, share: FloatArray, item: IntArray) -> bool:
    """Test whether at least three items changed price differently from the rest at the same age of the season.

    Changes that all items make together cannot be told apart from the seasonal profile.
    """
    series, age = sales.series[sales.stocked], sales.age[sales.stocked]
    same = np.diff(series) == 0
    change, when = np.diff(np.log(share[sales.stocked]))[same], np.round(200 * age[1:][same])
    own = change - pd.Series(change).groupby(when).transform("median").to_numpy()
    return len(np.unique(item[series[1:][same][np.abs(own) > 0.02]])) >= 3


def sample_series(item: IntArray, most: int, enough_items: int = ENOUGH_ITEMS) -> BoolArray:
    """Flag a sample of at most `most` series, with many items and several locations of each.

    The seed is fixed. `item` ascends.
    """
    rng = np.random.default_rng(0)
    shuffled = np.lexsort((rng.random(len(item)), item))
    rank = np.empty(len(item), dtype=np.int64)
    rank[shuffled] = np.arange(len(item)) - np.searchsorted(item, item)
    batch = rank // max(most // enough_items, 3)
    chosen = np.zeros(len(item), dtype=bool)
    chosen[np.lexsort((rng.permutation(item.max() + 1)[item], batch))[:most]] = True
    return chosen


def _panel(sales: Sales, item: IntArray, buy: FloatArray, share: FloatArray, offset: FloatArray) -> Panel:
    periods = np.bincount(sales.series[sales.stocked], minlength=len(item))
    live = np.flatnonzero(periods)
    live = live[sample_series(item[live], max(MOST_PERIODS // int(periods.max()), 100))]
    rows = np.flatnonzero(np.isin(sales.series, live) & sales.stocked)
    series = np.searchsorted(live, sales.series[rows])
    column = np.arange(len(rows)) - np.searchsorted(series, series)

    def dense(values: np.ndarray, fill: float = 0) -> np.ndarray:
        result = np.full((len(live), column.max() + 1), fill, dtype=values.dtype)
        result[series, column] = values[rows]
        return result

    return Panel(
        np.unique(item[live], return_inverse=True)[1],
        buy[live],
        dense(sales.stocked),
        dense(sales.sold_out),
        dense(sales.units),
        dense(share, 1),
        dense(sales.age),
        dense(offset),
    )


def _estimated(fit: Estimate, past_items: int, **facts: Any) -> CategoryPrior:
    """The prior that a fit implies. `facts` are the fields that come straight from the data."""
    terms, spreads, error = fit.terms, np.sqrt(np.diag(fit.covariance)), fit.errors[hierarchy.LOG_ELASTICITY]
    # The category's means are estimates, so their error adds to the uncertainty about a new item.
    level_spread = spreads[0] * np.sqrt(1 + 2 / past_items)
    elasticity_spread = np.hypot(spreads[1], error)
    return CategoryPrior(
        source="past seasons",
        level=float(terms[hierarchy.LEVEL]),
        level_spread=float(level_spread),
        elasticity=float(np.exp(terms[hierarchy.LOG_ELASTICITY])),
        elasticity_spread=float(elasticity_spread),
        elasticity_error=float(error),
        correlation=float(fit.covariance[0, 1] / level_spread / elasticity_spread),
        location_spread=fit.location_spread,
        buy_weight=float(terms[hierarchy.BUY_WEIGHT]),
        shape=float(np.exp(terms[hierarchy.LOG_SHAPE])),
        drift=float(terms[hierarchy.DRIFT]),
        dispersion=fit.dispersion,
        profile=terms[hierarchy.PROFILE :],
        converged=int(fit.converged),
        warning=None if fit.converged else UNCONVERGED,
        past_items=past_items,
        **facts,
    )


def fit_category(
    items: pd.DataFrame,
    history: pd.DataFrame,
    traffic: pd.DataFrame | None,
    as_of: date,
    settings: DemandSettings,
) -> CategoryPrior:
    """Learn the prior for a category's items from the seasons that have ended.

    Args:
        items: One row for each item and location, with item_id, location_id, starts_on, ends_on (inclusive),
            list_price and on_hand.
        history: One row for each item, location and period, with item_id, location_id, period_starts_on,
            price, units and on_hand (opening).
        traffic: Visits to each location, with location_id, period_starts_on and visits. It may be empty or
            None.
        as_of: Only items whose season ended before this date are used.
        settings: The length of a period, and the prior to use where past seasons are not enough.

    Returns:
        A `CategoryPrior`, to pass to `learn_item`. Its `source` says what was estimated and what was
        configured, and `tables` gives it as frames.

    Raises:
        InputError: An item appears twice in one location, or has two rows for one location and period.
        TooLittleEvidence: No prior is configured, and either fewer than five items sold or past prices do not
            show the effect of price.

    >>> from shelfwise.seasonal import DemandSettings, simulate_market
    >>> market = simulate_market(seed=0)
    >>> coats = market.tables["items"].query("category == 'coats'")
    >>> history, traffic = market.tables["history"], market.tables["traffic"]
    >>> prior = fit_category(coats, history, traffic, market.as_of, DemandSettings())
    >>> prior.source, prior.past_items
    ('past seasons', 40)
    """
    items = items[days(items["ends_on"]) < day(as_of)].sort_values(KEYS)
    sales = Sales.of(items, history, as_of, settings.period_days)
    item = pd.factorize(items["item_id"])[0].astype(np.int64)
    place, names = pd.factorize(items["location_id"], sort=True)
    counted = capped(sales.units * sales.stocked, sales.series, SPARE_UNITS)
    sold = np.bincount(sales.series, counted, len(items))
    past_items = len(np.unique(item[sold > 0]))
    if past_items < LEAST_ITEMS:
        return _configured(
            settings, f"Only {past_items} items sold in an ended season; {LEAST_ITEMS} are needed."
        )

    share = sales.price / items["list_price"].to_numpy(float)[sales.series]
    varied = _prices_varied(sales, share, item)
    if not varied and settings.prior is None:
        raise TooLittleEvidence(
            f"Past prices never varied, or only all together, so their effect is unknown. {WAY_OUT}"
        )

    usual, index = _visits(Traffic(traffic, settings.period_days), names, place[sales.series], sales.starts)
    visits = float(np.exp(np.log(usual[usual > 0]).mean())) if usual.any() else 0.0
    expected = np.log(np.where(usual > 0, usual / max(visits, 1e-300), 1))
    exposure, buy = np.log(index * sales.length), sales.log_buy(items, as_of, settings.period_days)

    def fit(response: FloatArray, elasticity: float, error: float) -> CategoryPrior:
        """Estimate location sizes from all the rows, given a guess at their log `response`, and then fit the prior."""
        opportunity = np.bincount(sales.series, np.exp(exposure + response) * sales.stocked, len(items))
        live = opportunity > 0
        sizes, size_spread = _sizes(
            np.log((sold[live] + 0.5) / opportunity[live]), item[live], place[live], expected
        )
        panel = _panel(sales, item, buy - sizes[place], share, exposure + sizes[place[sales.series]])
        known = {names[at]: (float(sizes[at]), float(usual[at])) for at in np.unique(place[live])}
        return _estimated(
            hierarchy.estimate(panel, elasticity, error, roughness=0.08 if visits else 0.2),
            past_items,
            period_days=settings.period_days,
            locations=known,
            size_spread=size_spread,
            visits=visits,
            lowest_share_of_list=float(np.quantile(share[sales.stocked], 0.005)),
            past_item_locations=int(live.sum()),
            sampled=len(panel.item),
        )

    def response(elasticity: float, shape: float = USUAL_SHAPE, drift: float = USUAL_DRIFT) -> FloatArray:
        return np.maximum(-elasticity * resistance(share, sales.age, shape, drift), -5)

    if varied:
        prior = fit(response(GUESS), GUESS, GUESS_ERROR)
        if len(names) > 1:
            by_age = np.interp(sales.age, KNOTS, prior.profile)
            prior = fit(response(prior.elasticity, prior.shape, prior.drift) + by_age, GUESS, GUESS_ERROR)
        if prior.elasticity_error <= LARGEST_ERROR:
            return prior
    lack = "Past seasons do not tell the effect of price from that of the time of season."
    if settings.prior is None:
        raise TooLittleEvidence(f"{lack} {WAY_OUT}")
    prior = fit(response(settings.prior.elasticity), settings.prior.elasticity, 1e-3)
    spread = float(np.hypot(prior.elasticity_spread, CONFIGURED_ERROR))
    return replace(
        prior,
        source="past seasons, configured elasticity",
        elasticity_error=CONFIGURED_ERROR,
        elasticity_spread=spread,
        correlation=prior.correlation * prior.elasticity_spread / spread,
        warning=f"{lack} The configured elasticity is used.",
    )
