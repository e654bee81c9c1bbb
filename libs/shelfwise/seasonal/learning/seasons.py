"""The fit of a category's prior to the seasons that have ended."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.influence import SPARE_UNITS, capped
from shelfwise.seasonal.learning import hierarchy
from shelfwise.seasonal.learning.hierarchy import USUAL_DRIFT, USUAL_SHAPE, Estimate, Panel
from shelfwise.seasonal.learning.identification import Tested
from shelfwise.seasonal.learning.model import KNOTS, UNTESTED_DOUBT, CategoryPrior, resistance
from shelfwise.seasonal.learning.peaks import DAYS, fit_peaks, peak_effects
from shelfwise.seasonal.learning.periods import Sales, Traffic
from shelfwise.seasonal.learning.settings import DemandSettings

LEAST_ITEMS = 5
MOST_PERIODS = 25_000  # the most periods to fit on, over all the sampled series
ENOUGH_ITEMS = 300
GUESS, GUESS_ERROR = 2.0, 1.0  # the prior elasticity, and the standard deviation of its log
UNTOLD = "Past seasons do not tell the effect of price from that of the time of season."
UNCONVERGED = "The fit stopped at its limit of steps, so the prior is approximate."
_STORED_TERMS = np.r_[
    hierarchy.LOG_ELASTICITY, hierarchy.LOG_SHAPE, hierarchy.DRIFT, hierarchy.PROFILE + np.arange(len(KNOTS))
]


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


def _panel(
    sales: Sales, item: IntArray, buy: FloatArray, share: FloatArray, offset: FloatArray, signal: FloatArray
) -> Panel:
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
        dense(signal),
    )


def _estimated(fit: Estimate, past_items: int, pin_error: float, **facts: Any) -> CategoryPrior:
    """The prior that a fit implies. `facts` are the fields that come straight from the data.

    `pin_error` is that of a log elasticity which the fit took as known.
    """
    errors = fit.errors[np.ix_(_STORED_TERMS, _STORED_TERMS)]
    errors[0, 0] += pin_error**2
    terms, spreads, error = fit.terms, np.sqrt(np.diag(fit.covariance)), np.sqrt(errors[0, 0])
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
        insight=float(terms[hierarchy.INSIGHT]),
        errors=errors,
        wander=fit.wander,
        # The more demand wanders, the more of it merchants may have seen when they cut.
        bias_error=float(np.hypot(UNTESTED_DOUBT, 0.7 * fit.wander)),
        **facts,
    )


@dataclass(frozen=True)
class Seasons:
    """The ended seasons, ready to fit."""

    sales: Sales
    item: IntArray  # (series,)
    place: IntArray
    names: pd.Index  # of the places
    sold: FloatArray  # (series,)
    buy: FloatArray
    share: FloatArray  # (row,) of list price
    traffic: Traffic
    period_days: int
    peaks: FloatArray  # (day of the year,)

    @classmethod
    def of(
        cls,
        items: pd.DataFrame,
        history: pd.DataFrame,
        traffic: pd.DataFrame | None,
        as_of: date,
        settings: DemandSettings,
    ) -> "Seasons":
        period = settings.period_days
        sales, item = (
            Sales.of(items, history, as_of, period),
            pd.factorize(items["item_id"])[0].astype(np.int64),
        )
        place, names = pd.factorize(items["location_id"], sort=True)
        counted = capped(sales.units * sales.stocked, sales.series, SPARE_UNITS)
        sold, buy = (
            np.bincount(sales.series, counted, len(items)).astype(float),
            sales.log_buy(items, as_of, period),
        )
        share = sales.share_of_list(items)
        seasons = cls(
            sales, item, place, names, sold, buy, share, Traffic(traffic, period), period, np.zeros(DAYS)
        )
        if not (settings.calendar_peaks and seasons.enough):
            return seasons
        exposure = sales.length * _visits(seasons.traffic, names, place[sales.series], sales.starts)[1]
        return replace(seasons, peaks=fit_peaks(sales, item[sales.series], share, exposure, period))

    @property
    def past_items(self) -> int:
        return len(np.unique(self.item[self.sold > 0]))

    @property
    def enough(self) -> bool:
        return self.past_items >= LEAST_ITEMS

    @property
    def lack(self) -> str:
        """Why plain history gives no prior."""
        if not self.enough:
            return f"Only {self.past_items} items sold in an ended season; {LEAST_ITEMS} are needed."
        if _prices_varied(self.sales, self.share, self.item):
            return UNTOLD
        return "Past prices never varied, or only all together, so their effect is unknown."

    def response(
        self, elasticity: float, shape: float = USUAL_SHAPE, drift: float = USUAL_DRIFT
    ) -> FloatArray:
        return np.maximum(-elasticity * resistance(self.share, self.sales.age, shape, drift), -5)

    def explained(self, prior: CategoryPrior) -> FloatArray:
        by_age = np.interp(self.sales.age, KNOTS, prior.profile)
        return self.response(prior.elasticity, prior.shape, prior.drift) + by_age

    def plain(self) -> CategoryPrior | None:
        """The fit that takes no price as random and none as chosen, if prices varied."""
        if not (self.enough and _prices_varied(self.sales, self.share, self.item)):
            return None
        prior = self.fit(self.response(GUESS), GUESS, GUESS_ERROR)
        return self.fit(self.explained(prior), GUESS, GUESS_ERROR) if len(self.names) > 1 else prior

    def fit(
        self,
        response: FloatArray,
        elasticity: float,
        error: float,
        pin_error: float = 0.0,
        tested: Tested | None = None,
    ) -> CategoryPrior:
        """Estimate location sizes from all the rows, given a guess at their log `response`, and then fit the prior."""
        sales, item, place, share = self.sales, self.item, self.place, self.share
        usual, index = _visits(self.traffic, self.names, place[sales.series], sales.starts)
        visits = float(np.exp(np.log(usual[usual > 0]).mean())) if usual.any() else 0.0
        expected, exposure = (
            np.log(np.where(usual > 0, usual / max(visits, 1e-300), 1)),
            np.log(index * sales.length) + peak_effects(self.peaks, sales.starts, self.period_days),
        )
        opportunity = np.bincount(sales.series, np.exp(exposure + response) * sales.stocked, len(item))
        live = opportunity > 0
        sizes, size_spread = _sizes(
            np.log((self.sold[live] + 0.5) / opportunity[live]), item[live], place[live], expected
        )
        markdown, signal = np.zeros(len(KNOTS)), np.zeros(len(share))
        if tested:
            changes = sales.merchants_changes(share)
            by_age = np.bincount(np.searchsorted(KNOTS, sales.age - KNOTS[1] / 2), changes, len(KNOTS))
            markdown = (by_age.cumsum() - by_age / 2) / live.sum()
            signal = sales.signal(share, KNOTS, markdown)
        panel = _panel(
            sales, item, self.buy - sizes[place], share, exposure + sizes[place[sales.series]], signal
        )
        return _estimated(
            hierarchy.estimate(panel, elasticity, error, 0.08 if visits else 0.2, tested),
            self.past_items,
            pin_error,
            period_days=self.period_days,
            locations={self.names[at]: (float(sizes[at]), float(usual[at])) for at in np.unique(place[live])},
            size_spread=size_spread,
            visits=visits,
            lowest_share_of_list=float(np.quantile(share[sales.stocked], 0.005)),
            past_item_locations=int(live.sum()),
            sampled=len(panel.item),
            usual_markdown=markdown,
            peaks=self.peaks,
        )
