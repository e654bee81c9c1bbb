"""The posterior of one item on a grid, after each period in turn.

Given the item's level and elasticity, its locations are independent. Each location's level is therefore
integrated out separately, and locations inform one another only through those two parameters. Grid nodes are
dense at the posterior's mode and sparse in the prior's tails, so one grid serves an item that sells one unit
a week and one that sells a million.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.seasonal.learning.counts import (
    LEAST_DISPERSION,
    TINY,
    log_floor,
    log_likelihood,
    row_weights,
    score_and_information,
)
from shelfwise.seasonal.learning.model import CategoryPrior, response
from shelfwise.seasonal.learning.newton import Effects, Step, newton_step

LEVELS, ELASTICITIES = 37, 15
REACH = 4.5  # how far the grid extends beyond the mode, in prior standard deviations
TRUSTED = 0.98  # the weight of a row that is about three deviations from the mode
BLOCK = 32  # locations in memory at once


@dataclass(frozen=True)
class Evidence:
    """(location, period) arrays, where log demand = offset + level - elasticity * resistance."""

    seen: BoolArray
    sold_out: BoolArray
    units: FloatArray
    offset: FloatArray
    resistance: FloatArray
    spread: FloatArray  # (location,) the standard deviation of its level around the item's


@dataclass(frozen=True)
class Posterior:
    """One location's posterior, as weights on a grid of elasticities and levels."""

    elasticities: FloatArray  # (elasticity,)
    levels: FloatArray  # (elasticity, level)
    weights: FloatArray  # (period + 1, elasticity, level) before each period, and after the last
    shared: float = 0.0  # of the level's variance given the elasticity, the part that is the item's


def _mode(prior: CategoryPrior, data: Evidence, bounded: bool) -> tuple[Effects, Step, FloatArray]:
    """Return the mode, the last Newton step and the weight of each row, which is 1 unless `bounded`."""
    item, covariance = np.zeros(len(data.spread), dtype=np.int64), prior.covariance
    effects, slopes = Effects(np.zeros((1, 2)), np.zeros(len(item))), np.ones((*data.units.shape, 2))
    dispersion = max(prior.dispersion, LEAST_DISPERSION)
    weights, near = np.ones(data.units.shape), False
    for _ in range(40):
        slopes[..., 1] = -prior.elasticity * np.exp(effects.item[0, 1]) * data.resistance
        log_mean = np.clip(
            data.offset + effects.item[0, 0] + effects.local[:, None] + slopes[..., 1], -40, 40
        )
        score, information = score_and_information(data.units, data.sold_out, log_mean, dispersion)
        if bounded:
            weights = row_weights(data.units, data.sold_out, log_mean, dispersion, near)
        counted = weights * data.seen
        step = newton_step(
            effects, item, score * counted, information * counted, slopes, covariance, data.spread
        )
        effects = Effects(effects.item + step.move.item, effects.local + step.move.local)
        settled = (step.move.item[0] ** 2 < 0.2 * np.diag(step.item_covariance[0])).all()
        if settled and ((step.move.local + step.move.item[0, 0]) ** 2 < 0.2 * step.local_variance).all():
            if near or not bounded:
                break
            near = True
    return effects, step, weights


def _nodes(width: FloatArray, reach: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Return the nodes' offsets from a mode, (..., count), and their cells' log widths up to a constant."""
    even = np.arcsinh(reach / width / 1.5)[..., None] * np.linspace(-1, 1, count)
    return 1.5 * width[..., None] * np.sinh(even), np.log(np.cosh(even))


def _scaled(logs: FloatArray, axis: int | tuple[int, ...]) -> FloatArray:
    """Turn `logs`, in place, into numbers whose largest along `axis` is 1."""
    logs -= logs.max(axis=axis, keepdims=True)
    # The floor keeps products clear of subnormal numbers, which are slow.
    return np.exp(np.maximum(logs, -300, out=logs), out=logs)


def posteriors(prior: CategoryPrior, data: Evidence) -> Iterator[Posterior]:
    """Yield each location's posterior, in order.

    The likelihood has a floor only if some row is in doubt. Otherwise the posterior is the model's own.
    """
    mode, step, trust = _mode(prior, data, bounded=True)
    in_doubt = bool((trust[data.seen] < TRUSTED).any())
    if not in_doubt:
        mode, step, _ = _mode(prior, data, bounded=False)
    (level, steepness), fitted = mode.item[0], step.item_covariance[0]
    away, cells = _nodes(
        np.sqrt(fitted[1, 1]), REACH * prior.elasticity_spread + abs(steepness), ELASTICITIES
    )
    elasticities = prior.elasticity * np.exp(steepness + away)

    # The level that explains the sales moves with the elasticity, so each row of the grid has its own centre.
    slope = fitted[0, 1] / fitted[1, 1]
    variance = fitted[0, 0] - slope * fitted[0, 1]
    usual = prior.correlation * prior.level_spread / prior.elasticity_spread
    from_prior = variance / (prior.level_spread**2 * (1 - prior.correlation**2)) * usual
    bent = np.expm1(np.minimum(away, 1))
    shift = from_prior * away + (slope - from_prior) * bent
    offsets, level_cells = _nodes(np.sqrt(variance), REACH * prior.level_spread + abs(level), LEVELS)
    shared = level + shift[:, None] + offsets  # (elasticity, level)
    log_prior = level_cells + (cells - ((steepness + away) / prior.elasticity_spread) ** 2 / 2)[:, None]
    log_prior -= (shared - usual * (steepness + away)[:, None]) ** 2 / (
        2 * prior.level_spread**2 * (1 - prior.correlation**2)
    )
    follows = 1 - step.pull[:, :1]
    centres = level + mode.local[:, None] + follows * shift - step.pull[:, 1:] * bent
    reach = REACH * np.hypot(prior.level_spread, data.spread) + np.abs(level + mode.local)
    local_offsets, local_cells = _nodes(
        np.sqrt(step.local_variance + follows[:, 0] ** 2 * variance), reach, LEVELS
    )
    levels = centres[..., None] + local_offsets[:, None]  # (location, elasticity, level)

    common = follows[:, 0] ** 2 * variance / (step.local_variance + follows[:, 0] ** 2 * variance)

    @lru_cache(maxsize=2)
    def block(first: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Compute three arrays for the BLOCK locations that start at `first`.

        They are the likelihoods (location, elasticity, period + 1, level), the probability of each local
        level given the item's level, and the log likelihood of the item's level.
        """
        at = slice(first, first + BLOCK)
        place, period = np.nonzero(data.seen[at])
        cell = place + first, period
        units, sold_out = data.units[cell], data.sold_out[cell]
        offset, lost = data.offset[cell], data.resistance[cell]
        log_mean = (offset[:, None] + response(elasticities, lost[:, None]))[..., None] + levels[at][place]
        logs = np.zeros((len(levels[at]), ELASTICITIES, data.seen.shape[1] + 1, LEVELS))
        dispersion = max(prior.dispersion, LEAST_DISPERSION)
        each = log_likelihood(units, sold_out, np.minimum(log_mean, 40), dispersion)
        if in_doubt:
            each = np.logaddexp(each, log_floor(units, sold_out, dispersion)[:, None, None])
        logs[place, :, period + 1] = each
        likelihood = _scaled(logs.cumsum(axis=2), (1, 3))
        # The local level is the outer axis, since NumPy is slow to reduce along a short inner one.
        scale = 0.5**0.5 / data.spread[at, None, None]
        kernel = np.ascontiguousarray((levels[at] * scale).transpose(2, 0, 1))[..., None] - shared * scale
        np.subtract(local_cells[at].T[..., None, None], np.square(kernel, out=kernel), out=kernel)
        kernel = _scaled(kernel, 0)
        kernel = np.divide(kernel, kernel.sum(axis=0), out=kernel).transpose(1, 2, 3, 0)
        return likelihood, kernel, np.log(likelihood @ kernel.swapaxes(-1, -2) + TINY)

    firsts = range(0, len(levels), BLOCK)
    joint = log_prior[:, None] + sum(block(first)[2].sum(axis=0) for first in firsts)
    for first in firsts:
        likelihood, kernel, own = block(first)
        weights = likelihood * (_scaled(joint - own, (1, 3)) @ kernel)
        weights /= weights.sum(axis=(1, 3), keepdims=True)
        for place, each in enumerate(weights, first):
            yield Posterior(elasticities, levels[place], each.swapaxes(0, 1), float(common[place]))
