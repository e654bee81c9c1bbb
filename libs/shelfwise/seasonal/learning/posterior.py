"""The posterior for one item's demand in each of its locations, given its sales."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray, optional_column
from shelfwise.errors import InputError
from shelfwise.seasonal.learning.doubt import ItemDoubt, Periods, Seen
from shelfwise.seasonal.learning.grid import Evidence, Posterior, posteriors
from shelfwise.seasonal.learning.model import KNOTS, CategoryPrior, resistance, response
from shelfwise.seasonal.learning.peaks import peak_effects
from shelfwise.seasonal.learning.periods import Sales, Traffic, day, days, place_in_season
from shelfwise.seasonal.learning.planners import as_far_as_believed, as_planned
from shelfwise.seasonal.outlook import Draws, Outlook

# The posterior is summarised by ten quantile bands of demand, each split in three by elasticity. The bands
# are narrower in the tails, where pricing mistakes cost most.
BANDS = np.array([0.015, 0.07, 0.18, 0.33, 0.5, 0.67, 0.82, 0.93, 0.985])
SPLITS = 3


@dataclass(frozen=True)
class _Location:
    list_price: float
    remaining: Periods
    posterior: Posterior  # today's only
    seen: Seen
    gone: FloatArray  # (period,) of the season, when each remaining period starts
    names: tuple[str, str, str]  # the category, the item and its own


@dataclass(frozen=True)
class ItemBelief:
    """One item's posterior, as `learn_item` returns it.

    Attributes:
        prior: The category's prior.
        beliefs: For each location, a row for each past period and then one for the as-of date.
            location_id, period_starts_on, price, units: As in history. The last row has no price or units.
            forecast: The demand at the period's price, capped at its stock, as expected before the period. It
                is NaN in the last row.
            belief, belief_low, belief_high: The median and 90% interval of demand at list price in the
                season's average period, as known at the start of the row's period.
    """

    prior: CategoryPrior
    beliefs: pd.DataFrame
    _locations: dict[str, _Location]

    def outlook(self, location_id: str, prices: FloatArray) -> Outlook:
        """Forecast one location's demand at the ascending `prices` in each remaining period.

        The periods run from the as-of date, or the season's start if that is later, to the season's end. The
        grid is merged into at most 30 states, in a way that keeps expected demand exact at every price. An
        unknown `location_id` raises InputError.
        """
        place, prices = self._location(location_id), np.asarray(prices, dtype=float)
        grid, ahead = place.posterior, place.remaining
        lost = resistance(prices / place.list_price, ahead.age[:, None], self.prior.shape, self.prior.drift)
        # Each row of the grid is scaled by its middle level, so that no factor overflows alone.
        middle = grid.levels[:, grid.levels.shape[1] // 2, None]
        logs = middle[..., None] + ahead.offset[:, None] + response(grid.elasticities[:, None, None], lost)
        curves, scales = np.exp(np.minimum(logs, 40)), np.exp(grid.levels - middle)
        weights, totals = grid.weights[-1].ravel(), curves.sum(axis=1)
        order = np.argsort((scales * totals[:, [2 * len(prices) // 3]]).ravel(), kind="stable")
        band = np.empty(len(order), dtype=np.int64)
        band[order] = np.searchsorted(BANDS, weights[order].cumsum() - weights[order] / 2)
        rows = len(curves)
        cell, size = band * rows + np.arange(len(band)) // scales.shape[1], (len(BANDS) + 1) * rows
        mass = np.bincount(cell, weights, size).reshape(-1, rows)
        demand = np.bincount(cell, weights * scales.ravel(), size).reshape(-1, rows)
        rank = (mass.cumsum(axis=1) - mass / 2) / np.maximum(mass.sum(axis=1, keepdims=True), 1e-300)
        member = np.minimum(rank * SPLITS, SPLITS - 1).astype(int)[:, None] == np.arange(SPLITS)[:, None]
        chances = (member * mass[:, None]).sum(axis=-1).ravel()
        kept = chances > 1e-9
        mix = (member * demand[:, None]).reshape(-1, rows)[kept] / chances[kept, None]
        order = np.argsort(mix @ totals.sum(axis=1), kind="stable")
        means = (mix[order] @ curves.reshape(rows, -1)).reshape(len(order), len(ahead.age), len(prices))
        return Outlook(prices, chances[kept][order] / chances[kept].sum(), means, self.prior.dispersion)

    def draws(self, location_id: str, prices: FloatArray) -> Draws:
        """Draw the same demand 32 times, with errors in the category's prior and lasting shocks as well.

        Draws of one number belong together over locations, items and categories, so gains can be summed by draw.
        """
        place = self._location(location_id)
        shares = np.asarray(prices, dtype=float) / place.list_price
        means = self._doubt.means(place.names[2], place.posterior, place.seen, place.remaining, shares)
        return Draws(means, self.prior.dispersion, place.gone, tuple(" / ".join(place.names).encode()))

    @cached_property
    def _doubt(self) -> ItemDoubt:
        longest = max(self._locations.values(), key=lambda place: len(place.gone))
        return ItemDoubt(self.prior, *longest.names[:2], len(longest.gone))

    def _location(self, location_id: str) -> _Location:
        if location_id not in self._locations:
            raise InputError(f'The item has no location "{location_id}". Add it to items.')
        return self._locations[location_id]


@dataclass(frozen=True)
class ItemData:
    """One item's frames, converted to the arrays that the model uses."""

    sales: Sales
    column: IntArray  # (row,) each row's period in the evidence
    evidence: Evidence
    bounds: IntArray  # (location + 1,) where each one's rows start
    season: list[Periods]  # by location
    remaining: list[Periods]
    gone: list[FloatArray]


def item_data(
    prior: CategoryPrior, items: pd.DataFrame, history: pd.DataFrame, traffic: Traffic, as_of: date
) -> ItemData:
    period, sales = prior.period_days, Sales.of(items, history, as_of, prior.period_days)
    firsts, ends = days(items["starts_on"]), days(items["ends_on"]) + 1
    buy = sales.log_buy(items, as_of, period)
    bounds = np.searchsorted(sales.series, np.arange(len(items) + 1))
    offsets, spread, season, remaining = [], np.full(len(items), prior.location_spread), [], []
    share, gone = sales.share_of_list(items), []
    seen_by_merchants = np.zeros(len(share))
    if prior.insight:
        seen_by_merchants = prior.insight * sales.signal(share, KNOTS, prior.usual_markdown)
    for at, name in enumerate(items["location_id"]):
        whole = np.arange(firsts[at], max(ends[at], firsts[at] + 1), period)
        ahead = np.arange(max(firsts[at], day(as_of)), ends[at], period)
        starts = np.concatenate([whole, ahead, sales.starts[bounds[at] : bounds[at + 1]]])
        length, age = place_in_season(starts, firsts[at], ends[at], period)
        size, usual = prior.locations.get(name, (0.0, 0.0))
        visits = traffic.visits(name, starts)
        if visits is not None:
            usual = usual or visits[: len(whole)].mean()
            length = length * visits / usual
        if name not in prior.locations:
            size = np.log(usual / prior.visits) if usual and prior.visits else 0.0
            spread[at] = np.hypot(spread[at], (1 - prior.buy_weight) * prior.size_spread)
        offset = np.log(np.maximum(length, 1e-12)) + np.interp(age, KNOTS, prior.profile)
        offset += (
            prior.level
            + size
            + prior.buy_weight * (buy[at] - size)
            + peak_effects(prior.peaks, starts, period)
        )
        now, past = len(whole), len(whole) + len(ahead)
        season.append(Periods(offset[:now] - np.log(max(ends[at] - firsts[at], 1) / period), age[:now]))
        own = seen_by_merchants[bounds[at] : bounds[at + 1]]
        remaining.append(Periods(offset[now:past] + own[-1:].sum(), age[now:past]))
        gone.append((ahead - firsts[at]) / max(ends[at] - firsts[at], 1))
        offsets.append(offset[past:] + own)
    if not np.isnan(planned := np.log(optional_column(items, "prior_demand"))).all():
        # A location that the planner leaves out moves with the others.
        shifts = planned - [_average_period(prior, each, np.array([prior.elasticity]))[0] for each in season]
        for at, shift in enumerate(np.nan_to_num(shifts, nan=float(np.nanmean(shifts)))):
            for offset in (offsets[at], season[at].offset, remaining[at].offset):
                offset += shift
    dates, column = np.unique(sales.starts, return_inverse=True)

    def dense(values: np.ndarray) -> np.ndarray:
        return sales.dense(values, column, (len(items), len(dates)))

    evidence = Evidence(
        seen=dense(sales.stocked),
        sold_out=dense(sales.sold_out),
        units=dense(sales.units),
        offset=dense(np.concatenate(offsets)),
        resistance=dense(resistance(share, sales.age, prior.shape, prior.drift)),
        spread=spread,
    )
    return ItemData(sales, column, evidence, bounds, season, remaining, gone)


def past_means(data: ItemData, place: int, columns: IntArray, grid: Posterior) -> FloatArray:
    """Expected demand (period, elasticity, level) at the prices charged."""
    offset, lost = data.evidence.offset[place, columns, None], data.evidence.resistance[place, columns, None]
    return np.exp(np.minimum((offset + response(grid.elasticities, lost))[..., None] + grid.levels, 40))


def _average_period(prior: CategoryPrior, season: Periods, elasticities: FloatArray) -> FloatArray:
    """(elasticity,) log demand at list price, at a level of zero."""
    lost = resistance(np.ones(1), season.age, prior.shape, prior.drift)
    return np.asarray(np.logaddexp.reduce(season.offset + response(elasticities[:, None], lost), axis=1))


def _intervals(prior: CategoryPrior, season: Periods, grid: Posterior, weights: FloatArray) -> FloatArray:
    """The median, 5th and 95th percentile (time, 3) of demand at list price in an average period."""
    logs = _average_period(prior, season, grid.elasticities)[:, None] + grid.levels
    # Each node's weight is spread evenly over its cell, so that the percentiles do not jump from node to node.
    edges = np.concatenate([logs[:, :1], (logs[:, 1:] + logs[:, :-1]) / 2, logs[:, -1:]], axis=1)
    density = np.zeros((*weights.shape[:2], weights.shape[2] + 2))
    density[..., 1:-1] = weights / np.diff(edges)
    jumps = np.diff(density).reshape(len(weights), -1)
    order = np.argsort(edges, axis=None, kind="stable")
    edges = edges.ravel()[order]
    below = (jumps[:, order[:-1]].cumsum(axis=1) * np.diff(edges)).cumsum(axis=1)
    return np.exp([np.interp([0.5, 0.05, 0.95], ranks, edges[1:]) for ranks in below])


def learn_item(
    prior: CategoryPrior,
    items: pd.DataFrame,
    history: pd.DataFrame,
    traffic: pd.DataFrame | None,
    as_of: date,
) -> ItemBelief:
    """Update the category's prior with one item's sales in all its locations.

    Args:
        prior: The result of `fit_category`.
        items: The item's rows, one for each location, with item_id, location_id, starts_on, ends_on
            (inclusive), list_price and on_hand. A planner may add prior_demand (at list price in an average period),
            prior_uncertainty (the factor within which nine in ten such guesses lie) and prior_elasticity.
        history: Its sales, with item_id, location_id, period_starts_on, price, units and on_hand (opening).
            It may have the optional columns of `fit_category`. Rows of other items are ignored.
        traffic: Visits to each location, with location_id, period_starts_on and visits. It may be empty or
            None.
        as_of: Only periods that are complete by this date are used.

    Returns:
        An `ItemBelief`, whose `outlook` and `draws` are inputs of `price_item`. Its `beliefs` has
        location_id, period_starts_on, price, units, forecast, belief, belief_low and belief_high.

    Raises:
        InputError: `items` does not hold exactly one item or repeats a location, or `history` has two rows
            for one location and period.

    >>> from shelfwise.seasonal import DemandSettings, fit_category, simulate_market
    >>> market = simulate_market(seed=0)
    >>> items, history, traffic = (market.tables[name] for name in ("items", "history", "traffic"))
    >>> prior = fit_category(items.query("category == 'coats'"), history, traffic, market.as_of, DemandSettings())
    >>> belief = learn_item(prior, items.query("item_id == 'I0000080'"), history, traffic, market.as_of)
    >>> weeks = belief.beliefs.query("location_id == 'L1'")
    >>> (weeks["belief_high"] / weeks["belief_low"]).round().tolist()  # sales narrow the interval
    [15.0, 4.0, 3.0, 3.0, 3.0]
    """
    if len(set(items["item_id"])) != 1:
        raise InputError("learn_item takes the rows of exactly one item. Group items by item_id first.")
    if not items["location_id"].is_monotonic_increasing:
        items = items.sort_values("location_id")
    prior = as_planned(prior, items)
    data = item_data(prior, items, history, Traffic(traffic, prior.period_days), as_of)
    prior = as_far_as_believed(prior, items, data.evidence)
    names, regular, sales = items["location_id"].to_numpy(), items["list_price"].to_numpy(float), data.sales
    bounds = data.bounds
    table = np.full((len(sales.series) + len(items), 6), np.nan)
    locations, item = {}, str(items["item_id"].iloc[0])
    category = str(items["category"].iloc[0]) if "category" in items else ""
    for place, grid in enumerate(posteriors(prior, data.evidence)):
        first, last = bounds[place : place + 2]
        columns, rows = data.column[first:last], table[first + place : last + place + 1]
        weights = grid.weights[np.append(columns, -1)]
        means = np.fmin(
            past_means(data, place, columns, grid), np.maximum(sales.on_hand[first:last, None, None], 0)
        )
        rows[:-1, 0], rows[:-1, 1] = sales.price[first:last], sales.units[first:last]
        rows[:-1, 2] = (weights[:-1] * means).sum(axis=(1, 2))
        rows[:, 3:] = _intervals(prior, data.season[place], grid, weights)
        today = Posterior(grid.elasticities, grid.levels, weights[-1:].copy(), grid.shared)
        own = first + np.flatnonzero(sales.stocked[first:last])
        seen = Seen(sales.price[own] / regular[place], sales.age[own], sales.units[own])
        named = category, item, str(names[place])
        locations[names[place]] = _Location(
            regular[place], data.remaining[place], today, seen, data.gone[place], named
        )
    starts = np.insert(sales.starts, bounds[1:], day(as_of)).astype("datetime64[D]").astype("datetime64[ns]")
    figures = zip(("price", "units", "forecast", "belief", "belief_low", "belief_high"), table.T, strict=True)
    keys = {"location_id": np.repeat(names, np.diff(bounds) + 1), "period_starts_on": starts}
    return ItemBelief(prior, pd.DataFrame(keys | dict(figures)), locations)
