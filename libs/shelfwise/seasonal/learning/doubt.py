"""Draws of a location's demand, over its posterior and over what the posterior takes for granted.

The posterior takes the category's terms as known and the item's appeal as constant. Errors in the terms do not
average out over a retailer's items, so they make most of the doubt in its total gain.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from shelfwise.arrays import FloatArray
from shelfwise.evidence import even_normals
from shelfwise.seasonal.learning.grid import Posterior
from shelfwise.seasonal.learning.model import KNOTS, CategoryPrior, resistance, response

DRAWS = 32
_SHAPE_DOUBT = 0.2  # in the log shape, the retailer's and each item's: reservation prices need not be Weibull
_SEASON_SHOCK = 0.1  # the deviation of the lasting change in all items' log demand over a whole season
_ITEM_WANDER = 0.7  # of the variance of a location's wander, the part that is the item's
_HALF_LEARNT = 3.0  # the units sold at which a location's level is half its own and half the prior's


@dataclass(frozen=True)
class Periods:
    """Some periods of one location: log demand = offset + level - elasticity * resistance(price, age)."""

    offset: FloatArray
    age: FloatArray


@dataclass(frozen=True)
class Seen:
    """One location's past periods with stock."""

    share: FloatArray  # of list price
    age: FloatArray
    units: FloatArray


def _normals(*names: str) -> FloatArray:
    return even_normals(" / ".join(("seasonal", *names)), DRAWS)


def _states(prior: CategoryPrior, grid: Posterior, item: str, place: str) -> tuple[FloatArray, FloatArray]:
    """The elasticity and level, each (draw,). An item's locations share the first, and part of the second."""
    weights = grid.weights[-1]
    # The spread between items includes the category's error, which is drawn apart.
    own = np.sqrt(max(1 - (prior.elasticity_error / max(prior.elasticity_spread, 1e-9)) ** 2, 0))
    rows = (weights.sum(axis=1).cumsum()[:-1] < ndtr(own * _normals("elasticity", item))[:, None]).sum(axis=1)
    normal = np.sqrt(grid.shared) * _normals("level", item)
    normal = normal + np.sqrt(1 - grid.shared) * _normals("level", item, place)
    below = weights[rows].cumsum(axis=1)
    columns = (below[:, :-1] < ndtr(normal)[:, None] * below[:, -1:]).sum(axis=1)
    return grid.elasticities[rows], grid.levels[rows, columns]


def draw_means(
    prior: CategoryPrior,
    grid: Posterior,
    seen: Seen,
    ahead: Periods,
    shares: FloatArray,
    names: tuple[str, str, str],
) -> FloatArray:
    """Expected demand (draw, period, price) at `shares` of list. `names` are the category, item and location."""
    elasticity, level = _states(prior, grid, *names[1:])
    values, vectors = np.linalg.eigh(prior.term_errors)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T  # symmetric, so that no eigenvector's sign matters
    errors = root @ np.array([_normals("term", str(term), names[0]) for term in range(len(root))])
    # One retailer's merchants have the same habits in all its categories.
    steeper = np.exp(errors[0] + prior.bias_error * _normals("bias"))
    shape = prior.shape * np.exp(errors[1] + np.hypot(_SHAPE_DOUBT, prior.wander) * _normals("shape"))
    shape = shape * np.exp(_SHAPE_DOUBT * _normals("shape", names[1]))

    def logs(share: FloatArray, age: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The part of log demand (draw, period, price) that is due to price and age: as fitted, and as drawn."""
        own, curve, drift = (each[:, None, None] for each in (elasticity, shape, prior.drift + errors[2]))
        profile = errors[3:].T @ np.maximum(1 - np.abs(age - KNOTS[:, None]) / KNOTS[1], 0)
        fitted = response(own, resistance(share, age[:, None], prior.shape, prior.drift))
        drawn = response(own * steeper[:, None, None], resistance(share, age[:, None], curve, drift))
        return fitted, drawn + profile[..., None]

    # Other terms would have led to another level, which explains the same sales.
    fitted, drawn = logs(seen.share[:, None], seen.age)
    level = level + (fitted - drawn)[..., 0] @ seen.units / (seen.units.sum() + _HALF_LEARNT)
    since = ahead.age - (seen.age.mean() if len(seen.age) else 0.0)
    shock = np.hypot(_SEASON_SHOCK, prior.wander / 2) * _normals("season")[:, None] * np.sqrt(since.clip(0))
    steps = np.sqrt(np.diff(since.clip(0), prepend=0))
    for share, named in ((_ITEM_WANDER, names[:2]), (1 - _ITEM_WANDER, names)):
        normals = np.random.default_rng(list(" / ".join(named).encode())).normal(
            size=(len(steps), DRAWS // 2)
        )
        shock += prior.wander * share**0.5 * (np.r_[normals.T, -normals.T] * steps).cumsum(axis=1)
    rest = level[:, None] + ahead.offset + shock
    return np.exp(np.minimum(rest[..., None] + logs(shares, ahead.age)[1], 40))
