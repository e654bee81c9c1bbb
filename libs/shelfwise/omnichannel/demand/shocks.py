"""Demand shocks: how large and how lasting they are, and least squares that allows for them.

A cell's log sales carry noise, a shock of its own, one of its product and one of its category. Each shock is
autoregressive. Where shocks last, least squares then learns mostly from the weeks on either side of a price change.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import nnls

from shelfwise.arrays import BoolArray, FloatArray

LAGS = (1, 2, 3, 4, 6, 9, 13, 19, 26)
YEARLY_LAGS = (52, 50, 54)
MEMORIES = (0.5, 0.7, 0.8, 0.87, 0.92, 0.95, 0.975)
LEAST = 1e-4  # of any variance


@dataclass(frozen=True)
class Shock:
    """Variances on the log scale."""

    passing: float = 0.002  # new each week
    lasting: float = 0.005
    memory: float = 0.87  # the lasting part's correlation from week to week
    promotion: float = 0.01  # added in a week of promotion
    yearly: float = 0.0  # the part that returns in the same week of each year

    def covariance(self, weeks: int, promoted: FloatArray | float = 0.0) -> FloatArray:
        apart = np.abs(np.subtract.outer(np.arange(weeks), np.arange(weeks)))
        weekly = np.broadcast_to(self.passing + self.promotion * promoted, weeks)
        return self.lasting * self.memory**apart + np.diag(weekly) + self.yearly * (apart % 52 == 0)


@dataclass(frozen=True)
class Shocks:
    cell: Shock = Shock(passing=0.01)
    product: Shock = Shock()
    category: Shock = Shock(promotion=0.0)
    zone: float = 0.0  # the variance of the weekly change that a zone's products share


@dataclass(frozen=True)
class Residuals:
    """One product's log sales less the model's mean. Arrays are (cell, week)."""

    values: FloatArray
    sampling: FloatArray  # the Poisson part of their variance
    ordinary: BoolArray  # usable, and neither in nor just after a promotion
    promoted: BoolArray  # usable, and in one
    zone: np.ndarray  # (cell,), its place among the category's zones


def _posterior(weights: FloatArray, shock: Shock) -> tuple[FloatArray, FloatArray]:
    """The tridiagonal precision of all cells' lasting shocks, as its factors L D L': D, and L below its diagonal."""
    cells, weeks = weights.shape
    scale = 1 / (shock.lasting * (1 - shock.memory**2))
    diagonal = np.full(weeks, scale * (1 + shock.memory**2))
    diagonal[[0, -1]] = scale
    below = np.r_[np.full(weeks - 1, -scale * shock.memory), 0]  # the zero parts one cell from the next
    return dpttrf((diagonal + weights).ravel(), np.tile(below, cells)[:-1])[:2]


def smooth(values: FloatArray, weights: FloatArray, shock: Shock) -> FloatArray:
    """The posterior mean of each cell's lasting shock, given values (..., cell, week) with these precisions."""
    known = (weights * values).reshape(-1, weights.size).T
    return dpttrs(*_posterior(weights, shock), known, overwrite_b=True)[0].T.reshape(values.shape)


def weekly_precision(weights: FloatArray, shock: Shock) -> FloatArray:
    """(week, week) the inverse covariance of a cell's noise plus its lasting shock, summed over the cells."""
    weeks, (diagonal, below) = weights.shape[1], _posterior(weights, shock)
    weights, variance = weights.T.copy(), 1 / diagonal.reshape(weights.shape).T
    carried = (
        -np.r_[below, 0].reshape(-1, weeks).T
    )  # how far a week's posterior error follows the next week's
    for week in reversed(range(weeks - 1)):
        variance[week] += carried[week] ** 2 * variance[week + 1]
    covariance, explained = variance * weights, np.zeros((weeks, weeks))
    for lag in range(weeks):
        np.fill_diagonal(explained[lag:], np.einsum("tc,tc->t", weights[: weeks - lag], covariance))
        covariance = carried[: weeks - lag - 1] * covariance[1:]
    return np.diag(weights.sum(1) + np.diag(explained)) - explained - explained.T


def measure_shocks(residuals: Sequence[Residuals], zones: int) -> Shocks:
    """Fit the three shocks to variograms, which are the mean squares of changes over each lag.

    Products of two cells' changes leave out the noise, and show what those cells share.
    """
    weeks = residuals[0].values.shape[1]
    lags = [lag for lag in LAGS if lag < weeks // 2]
    own, product, category = np.array([_moments(residuals, lag) for lag in lags]).T
    on_sale = _moments(residuals, 1, promotions=True) - np.array([own[0], product[0], category[0]])
    alone, one_cell = np.isnan(category).any(), np.isnan(product).any()
    if np.isnan(own).any():
        return Shocks()
    category = (np.zeros_like(own) if one_cell else product) if alone else category
    product = category if one_cell else product
    yearly = 0.0
    if weeks > 60 and not (alone and one_cell):
        year, *nearby = (_moments(residuals, lag)[1 if alone else 2] for lag in YEARLY_LAGS)
        yearly = float(np.nan_to_num(np.mean(nearby) - year))
    extra, shared_extra = np.nan_to_num(2 * on_sale[:2], nan=0.0)
    return Shocks(
        _fitted(lags, own - product, extra - shared_extra),
        _fitted(lags, product - category, shared_extra),
        _fitted(lags, category, 0.0, yearly),
        0.0 if alone else max(_shared_in_zones(residuals, zones) - 2 * category[0], 0.0),
    )


def _changes(one: Residuals, lag: int, promotions: bool) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Weights, weighted changes and the Poisson variance of each change."""
    pairs = one.ordinary[:, :-lag] & (one.promoted if promotions else one.ordinary)[:, lag:]
    sampling = one.sampling[:, lag:] + one.sampling[:, :-lag]
    weights = pairs / (sampling + 0.05)
    return weights, weights * (one.values[:, lag:] - one.values[:, :-lag]), sampling


def _moments(residuals: Sequence[Residuals], lag: int, promotions: bool = False) -> FloatArray:
    """Half the mean product of a change with itself, with another cell's, and with another product's."""
    sums, counts, everything, weight = np.zeros(3), np.zeros(3), np.zeros(1), np.zeros(1)
    for one in residuals:
        weights, changes, sampling = _changes(one, lag, promotions)
        squares, own = (changes**2).sum(), (weights**2).sum()
        together, both = (changes.sum(0) ** 2).sum(), (weights.sum(0) ** 2).sum()
        sums += squares - (weights**2 * sampling).sum(), together - squares, -together
        counts += own, both - own, -both
        everything, weight = everything + changes.sum(0), weight + weights.sum(0)
    sums[2], counts[2] = sums[2] + np.sum(everything**2), counts[2] + np.sum(weight**2)
    return np.divide(sums / 2, counts, out=np.full(3, np.nan), where=counts > 1e-6 * max(counts[0], 1e-9))


def _shared_in_zones(residuals: Sequence[Residuals], zones: int) -> float:
    totals, own = np.zeros((2, zones, residuals[0].values.shape[1] - 1)), np.zeros(2)
    for one in residuals:
        by_zone = np.zeros_like(totals)
        for sums, values in zip(by_zone, _changes(one, 1, False), strict=False):
            np.add.at(sums, one.zone, values)
        totals, own = totals + by_zone, own + (by_zone**2).sum((1, 2))
    weight, products = (totals**2).sum((1, 2)) - own
    return float(products / max(weight, 1e-9))


def _fitted(lags: list[int], variogram: FloatArray, promotion: float, yearly: float = 0.0) -> Shock:
    """Short lags weigh most: they are measured best, and they decide what a price change shows."""
    lag = np.array(lags, float)
    fits = []
    for memory in MEMORIES:
        shapes = np.column_stack([np.ones(len(lag)), 1 - memory**lag]) / np.sqrt(lag)[:, None]
        (passing, lasting), misfit = nnls(shapes, variogram / np.sqrt(lag))
        fits.append((misfit, -memory, passing, lasting))
    _, memory, passing, lasting = min(fits)
    yearly = float(np.clip(0.8 * yearly, 0, passing))
    return Shock(
        max(passing - yearly, LEAST), max(lasting, LEAST), -memory, max(promotion, 10 * LEAST), yearly
    )
