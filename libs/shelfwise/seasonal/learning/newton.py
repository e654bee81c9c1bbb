"""One Newton step for nested effects: series within items within a category.

Eliminating the series' effects and then the items' leaves a small system in the category's terms, so the time
for a step is linear in the data. The step is used to fit the prior, and to centre the posterior's grid.
"""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Effects:
    """Departures from the category's mean."""

    item: FloatArray  # (item, 2) level and log elasticity
    local: FloatArray  # (series,) level


@dataclass(frozen=True)
class Step:
    """The move to make, and the normal approximation to the effects given the category's terms."""

    move: Effects
    terms: FloatArray  # (term,) their move
    terms_covariance: FloatArray
    item_covariance: FloatArray  # (item, 2, 2)
    local_variance: FloatArray  # (series,) given the item's effects
    pull: FloatArray  # (series, 2) how far the local level falls as each of the item's effects rises


def newton_step(
    effects: Effects,
    item: IntArray,
    score: FloatArray,
    information: FloatArray,
    slopes: FloatArray,
    covariance: FloatArray,
    local_spread: FloatArray | float,
    terms_prior: tuple[FloatArray, FloatArray] | None = None,
    correction: FloatArray | float = 0.0,
) -> Step:
    """Compute one damped Newton step for all the effects and, given `terms_prior`, for the category's terms.

    `item` (series,) ascends. `score` and `information` are (series, period). `slopes` (series, period, 2 +
    term) are the derivatives of log demand in the item's two effects and the category's terms. `terms_prior`
    holds the gradient and precision of the terms' log prior. `correction` (series, 2 + term) is added to the
    gradient.
    """
    firsts = np.flatnonzero(np.diff(item, prepend=-1))
    weighted = information[..., None] * slopes
    local_variance = 1 / (information.sum(axis=1) + local_spread**-2)
    local_gradient = score.sum(axis=1) - effects.local / local_spread**2
    cross = weighted.sum(axis=1)
    pull = cross * local_variance[:, None]
    gradient = (score[:, None] @ slopes)[:, 0] - pull * local_gradient[:, None] + correction
    blocks = np.add.reduceat(
        weighted[..., :2].swapaxes(1, 2) @ slopes - pull[:, :2, None] * cross[:, None], firsts
    )
    precision = np.linalg.inv(covariance)
    item_gradient = np.add.reduceat(gradient[:, :2], firsts) - effects.item @ precision
    curvature = blocks[..., :2] + precision
    item_covariance = np.linalg.inv(curvature)
    # Log demand is not linear in log elasticity. Without this second-order term the steps can oscillate and
    # never converge.
    curvature[:, 1, 1] += np.maximum(-np.add.reduceat((score * slopes[..., 1]).sum(axis=1), firsts), 0)
    damped, links = np.linalg.inv(curvature), blocks[..., 2:]

    terms, terms_covariance = np.zeros(0), np.zeros((0, 0))
    if terms_prior is not None:
        count = links.shape[-1]
        own = weighted[..., 2:].reshape(-1, count).T @ slopes[..., 2:].reshape(-1, count)
        own += terms_prior[1] - pull[:, 2:].T @ cross[:, 2:]
        flat, through = links.reshape(-1, count).T, (damped @ links).reshape(-1, count)
        right = terms_prior[0] + gradient[:, 2:].sum(axis=0) - item_gradient.ravel() @ through
        terms = np.linalg.solve(own - flat @ through, right)
        terms /= max(1.0, 2 * np.abs(terms).max())
        terms_covariance = np.linalg.inv(own - flat @ (item_covariance @ links).reshape(-1, count))
    move = (damped @ (item_gradient - links @ terms)[..., None])[..., 0]
    move /= np.maximum(np.abs(move * [1, 2]).max(axis=1, keepdims=True), 1)
    local = local_gradient * local_variance - (pull[:, :2] * move[item]).sum(axis=1) - pull[:, 2:] @ terms
    moves = Effects(move, np.clip(local, -1, 1))
    return Step(moves, terms, terms_covariance, item_covariance, local_variance, pull[:, :2])
