"""The master problem of column generation: the best shares for the lists found so far."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import linprog, nnls

from shelfwise.arrays import FloatArray
from shelfwise.assortment.choice.lists import Picks, list_probabilities, list_rewards
from shelfwise.compiling import compiled
from shelfwise.errors import ShelfwiseError

NEWTON_STEPS = 8
CLOSE_ENOUGH = 0.05  # of log-likelihood


@dataclass(frozen=True)
class Shares:
    """A solution of the master problem. A new list improves the fit if its total of `rewards` exceeds `hurdle`."""

    shares: FloatArray  # (list,)
    loss: float
    rewards: FloatArray  # (set, option)
    hurdle: float


@compiled()
def _curvature(picks: Picks, weights: FloatArray) -> FloatArray:
    """The lower triangle of A' diag(weights) A, (list, list), over the rows of A that are purchases."""
    lists = picks.shape[1]
    total = np.zeros((lists, lists))
    members = np.empty((weights.shape[1], lists), dtype=np.int32)
    for t in range(len(picks)):
        sizes = np.zeros(weights.shape[1], dtype=np.int64)
        for k in range(lists):
            option = picks[t, k]
            weight = weights[t, option]
            if weight > 0 and option < weights.shape[1] - 1:
                row, alike = total[k], members[option]
                alike[sizes[option]] = k
                sizes[option] += 1
                for index in range(sizes[option]):
                    row[alike[index]] += weight
    return total


def likeliest_shares(picks: Picks, counts: FloatArray, start: FloatArray, floor: FloatArray) -> Shares:
    """Find the maximum likelihood shares by Newton steps.

    Each step is a non-negative least squares problem, which sets unused lists to zero. `floor` (set, option)
    is added to every probability. The constraint that shares sum to one is replaced by a Lagrangian term,
    whose multiplier is the number of visits.
    """
    visits, options = counts.sum() + 1e-9, counts.shape[1]
    made, leaves = np.flatnonzero(counts), picks == options - 1
    seen, least = counts.ravel()[made], floor.ravel()[made]

    def predict(shares: FloatArray) -> FloatArray:
        return list_probabilities(picks, shares, options).ravel()[made] + least

    def spread(values: FloatArray) -> FloatArray:
        dense = np.zeros(counts.size)
        dense[made] = values
        return dense.reshape(counts.shape)

    shares, predicted = start, predict(start)
    loss = visits * shares.sum() - seen @ np.log(predicted)
    for _ in range(NEWTON_STEPS):
        slope = list_rewards(picks, spread(seen / predicted)) - visits
        weights = spread(seen / predicted**2)
        # Many lists buy nothing from the same offer set, so that part of the Hessian is a dense matrix
        # product.
        leaving = leaves * np.sqrt(weights[:, -1:])
        curvature = _curvature(picks, weights) + leaving.T @ leaving
        curvature[np.diag_indices(len(shares))] += 1e-7 * curvature.diagonal() + 1e-6 * visits
        root = cholesky(curvature, lower=True)
        wanted = root.T @ shares + solve_triangular(root, slope, lower=True)
        target, _ = nnls(root.T, wanted, maxiter=50 * len(shares))
        at_target, before = predict(target), loss
        for step in 0.5 ** np.arange(12):
            candidate, at_candidate = (
                (1 - step) * shares + step * target,
                (1 - step) * predicted + step * at_target,
            )
            candidate_loss = visits * candidate.sum() - seen @ np.log(at_candidate)
            if candidate_loss < loss:
                shares, predicted, loss = candidate, at_candidate, candidate_loss
                break
        if (step == 1 and before - loss < CLOSE_ENOUGH + 1e-4 * visits) or before == loss:
            break
    return Shares(
        shares,
        float(-seen @ np.log(predicted / (shares.sum() + floor[0].sum()))),
        spread(seen / predicted),
        float(visits),
    )


def closest_shares(picks: Picks, counts: FloatArray) -> Shares:
    """The paper's least ||y - A lambda||_1, each offer set weighted by its visits, solved as its dual LP."""
    sets, lists = picks.shape
    visits = np.repeat(counts.sum(axis=1) + 1e-9, counts.shape[1])
    entries = (np.arange(sets)[:, None] * counts.shape[1] + picks).ravel()
    matrix = sparse.csr_array(
        (np.ones(picks.size), (np.tile(np.arange(lists), sets), entries)), shape=(lists, counts.size)
    )
    found = linprog(
        np.append(-counts.ravel() / visits, 1),
        A_ub=sparse.hstack([matrix, -np.ones((lists, 1))]),
        b_ub=np.zeros(lists),
        bounds=np.column_stack([np.append(-visits, -np.inf), np.append(visits, np.inf)]),
    )
    if not found.success:
        raise ShelfwiseError(f'The L1 fit failed ({found.message}). Set the loss to "likelihood".')
    shares = np.maximum(-found.ineqlin.marginals, 0)
    return Shares(shares, -found.fun, found.x[:-1].reshape(counts.shape), found.x[-1])
