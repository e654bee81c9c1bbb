"""How each product's share of its category has moved over time, and so where it may stand in the coming season.

The log of its sales over the model's is a Gaussian process over periods of four weeks. Part of it fades, and part
returns each year. The category's products share the size, memory and split of that process.
"""

from itertools import product

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.observations import Observations, sum_by

PERIOD, PERIODS_A_YEAR = 4, 13
MOST_RISE = 1.25  # without last year's season to show that a rise lasts
_SIZES, _MEMORIES, _PASSING = (0.02, 0.05, 0.1, 0.18, 0.3, 0.5, 0.9), (0.6, 0.85), (0.02, 0.1, 0.3)
_SAMPLED = 150  # the best sellers from which the process is learnt
_MOST_DOUBT = 0.6


def coming_shares(
    seen: Observations, expected: FloatArray, season_weeks: int
) -> tuple[FloatArray, FloatArray]:
    """A factor on each product's attraction, and the standard deviation of its log. `expected` is (cell, product)."""
    period = (-1 - seen.week) // PERIOD
    bought, usual = (
        sum_by(period, each, int(period.max()) + 1).T for each in (seen.counts[:, :-1], expected)
    )
    usual = usual * bought.sum(axis=0) / np.maximum(usual.sum(axis=0), 1e-9)
    values = np.log((bought + 0.5) / (usual + 0.5))
    noise = np.where(usual > 0, 1 / np.sqrt((bought + 0.1) * (usual + 0.1)), 1e4)
    past = values.shape[1]
    times = np.r_[np.arange(past), -1 - np.arange(-(-season_weeks // PERIOD))]
    lags = np.abs(times[:, None] - times)
    around = np.minimum(lags % PERIODS_A_YEAR, -lags % PERIODS_A_YEAR)
    splits = (0.0, 0.5, 0.9) if past > PERIODS_A_YEAR + 2 else (0.5 if past >= PERIODS_A_YEAR - 1 else 0.0,)
    kernels = [
        # The constant stands for the product's own level.
        1 + size**2 * ((1 - yearly) * memory**lags + yearly * 0.6**around) + passing**2 * (lags == 0)
        for size, memory, yearly, passing in product(_SIZES, _MEMORIES, splits, _PASSING)
    ]
    best = np.argsort(-bought.sum(axis=1), kind="stable")[:_SAMPLED]
    scores = np.array([_evidence(kernel[:past, :past], values[best], noise[best]) for kernel in kernels])
    kernel = np.average(kernels, axis=0, weights=np.exp(scores - scores.max()))

    across = kernel[:past, past:].mean(axis=1)
    weights = np.linalg.solve(
        _covariances(kernel[:past, :past], noise), np.broadcast_to(across[:, None], (*values.shape, 1))
    )[..., 0]
    # The fit's own draws carry the sampling error of the level, so it is left out here.
    variance = kernel[past:, past:].mean() - weights @ across - 1 / (1 / noise).sum(axis=1)
    sold = bought.sum(axis=1) > 0
    doubt = np.sqrt(variance.clip(0)).clip(0, _MOST_DOUBT)
    factor = np.exp((weights * values).sum(axis=1))
    had_season = usual[:, PERIODS_A_YEAR - 2 :].any(axis=1)
    factor = np.where(had_season, factor, np.minimum(factor, MOST_RISE))
    factor /= np.average(factor, weights=bought.sum(axis=1))
    return np.where(sold, factor, 1), np.where(sold, doubt, np.median(doubt[sold]))


def _covariances(kernel: FloatArray, noise: FloatArray) -> FloatArray:
    return kernel + noise[:, :, None] * np.eye(len(kernel))


def _evidence(kernel: FloatArray, values: FloatArray, noise: FloatArray) -> float:
    covariances = _covariances(kernel, noise)
    solved = np.linalg.solve(covariances, values[..., None])[..., 0]
    return float(-((values * solved).sum() + np.linalg.slogdet(covariances)[1].sum()) / 2)
