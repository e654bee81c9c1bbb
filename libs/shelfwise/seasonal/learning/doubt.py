"""Draws of a location's demand, over its posterior and over what the posterior takes for granted.

The posterior takes the category's terms as known and the item's appeal as constant. Errors in the terms do not
average out over a retailer's items, so they make most of the doubt in its total gain.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from shelfwise.arrays import FloatArray
from shelfwise.evidence import even_normals
from shelfwise.seasonal.learning.grid import Posterior
from shelfwise.seasonal.learning.model import TERMS, CategoryPrior, knot_shares, resistance, response
from shelfwise.seasonal.luck import shuffled_normals, uniforms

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


def _own_normals(*names: str) -> FloatArray:
    """Like `_normals`, for a name that no other item uses."""
    return shuffled_normals(" / ".join(names), DRAWS)


def _wander(names: tuple[str, ...], periods: int) -> FloatArray:
    """Standard normals (draw, period), in opposite pairs."""
    normals = ndtri(uniforms(" / ".join(("wander", *names)), periods, DRAWS // 2)).T
    return np.concatenate([normals, -normals])


@lru_cache(maxsize=64)
def _term_errors(covariance: bytes, category: str) -> FloatArray:
    """(term, draw) errors in the category's terms, which all its items share."""
    values, vectors = np.linalg.eigh(np.frombuffer(covariance).reshape(TERMS, TERMS))
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T  # symmetric, so that no eigenvector's sign matters
    return np.asarray(root @ np.array([_normals("term", str(term), category) for term in range(TERMS)]))


class ItemDoubt:
    """The draws that an item's locations share."""

    def __init__(self, prior: CategoryPrior, category: str, item: str, periods: int) -> None:
        """`periods` is the most that any location has left."""
        self._prior, self._names = prior, (category, item)
        errors = _term_errors(prior.term_errors.tobytes(), category)
        # One retailer's merchants have the same habits in all its categories.
        self._steeper = np.exp(errors[0] + prior.bias_error * _normals("bias"))
        shape = prior.shape * np.exp(errors[1] + np.hypot(_SHAPE_DOUBT, prior.wander) * _normals("shape"))
        self._shape = (shape * np.exp(_SHAPE_DOUBT * _own_normals("shape", item)))[:, None, None]
        self._drift, self._profile = (prior.drift + errors[2])[:, None, None], errors[3:].T
        # The spread between items includes the category's error, which is drawn apart.
        own = np.sqrt(max(1 - (prior.elasticity_error / max(prior.elasticity_spread, 1e-9)) ** 2, 0))
        self._ranks, self._level = (
            ndtr(own * _own_normals("elasticity", item))[:, None],
            _own_normals("level", item),
        )
        self._shock = np.hypot(_SEASON_SHOCK, prior.wander / 2) * _normals("season")[:, None]
        self._wander = _ITEM_WANDER**0.5 * _wander(self._names, periods)

    def _states(self, grid: Posterior, place: str) -> tuple[FloatArray, FloatArray]:
        """The elasticity and level, each (draw,). An item's locations share the first, and part of the second."""
        below = grid.weights[-1].cumsum(axis=1)
        rows = (below[:-1, -1].cumsum() < self._ranks).sum(axis=1)
        normal = grid.shared**0.5 * self._level + (1 - grid.shared) ** 0.5 * _own_normals(
            "level", self._names[1], place
        )
        below = below[rows]
        columns = (below[:, :-1] < ndtr(normal)[:, None] * below[:, -1:]).sum(axis=1)
        return grid.elasticities[rows], grid.levels[rows, columns]

    def means(
        self, place: str, grid: Posterior, seen: Seen, ahead: Periods, shares: FloatArray
    ) -> FloatArray:
        """One location's expected demand (draw, period, price) at `shares` of list."""
        prior, (elasticity, level) = self._prior, self._states(grid, place)
        steeper = (elasticity * self._steeper)[:, None, None]

        def by_price(share: FloatArray, age: FloatArray) -> FloatArray:
            return response(steeper, resistance(share, age[:, None], self._shape, self._drift))

        def by_age(age: FloatArray) -> FloatArray:
            return self._profile @ knot_shares(age).T

        # Other terms would have led to another level, which explains the same sales.
        fitted = response(elasticity[:, None], resistance(seen.share, seen.age, prior.shape, prior.drift))
        drawn = by_price(seen.share[:, None], seen.age)[..., 0] + by_age(seen.age)
        level = level + (fitted - drawn) @ seen.units / (seen.units.sum() + _HALF_LEARNT)
        since = np.maximum(ahead.age - seen.age.sum() / max(len(seen.age), 1), 0)
        rest = level[:, None] + ahead.offset + by_age(ahead.age) + self._shock * np.sqrt(since)
        if prior.wander:
            own = (1 - _ITEM_WANDER) ** 0.5 * _wander((*self._names, place), len(since))
            since[1:] -= since[:-1]
            rest += prior.wander * ((self._wander[:, : len(since)] + own) * np.sqrt(since)).cumsum(axis=1)
        return np.exp(np.minimum(rest[..., None] + by_price(shares, ahead.age), 40))
