"""How each store's demand differs from the chain's, learnt from its own sales and from stores with similar sales."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.choice.lists import Picks, collect_rewards, mix_probabilities
from shelfwise.assortment.choice.logit import logit_probabilities
from shelfwise.assortment.choice.observations import Observations

FACTOR_STEPS = 30
OWN_STEPS = 8
# The prior precision of a product's loading on a factor: a standard deviation of about 0.3.
LOADING_PRECISION = 10.0


def shared_tastes(bought: FloatArray, expected: FloatArray, tastes: int) -> FloatArray:
    """Estimate multipliers of expected purchases, (store, product), even for products that a store never carried.

    The log multipliers are a level for the store plus `tastes` latent factors. They are fitted by EM as in
    probabilistic principal components, with Poisson noise and a residual for each store and product.
    """
    stores, products = bought.shape
    level = ((bought.sum(axis=1) + 5) / (expected.sum(axis=1) + 5))[:, None]
    tastes = min(tastes, stores - 1, products - 1)
    if tastes < 1:
        return np.repeat(level, products, axis=1)
    expected = expected * level
    _, strengths, directions = np.linalg.svd((bought - expected) / (expected + 3), full_matrices=False)
    loadings = directions[:tastes].T * strengths[:tastes] / np.sqrt(stores)
    logs, remainder = np.zeros(bought.shape), 0.05
    for _ in range(FACTOR_STEPS):
        mean = expected * np.exp(logs)
        # The Poisson likelihood is linearised at each pair's posterior mean, which limits the influence of
        # outliers.
        own = (bought + 1 / remainder) / (mean + 1 / remainder)
        working = logs + np.log(own) + (bought - mean * own) / (mean * own + 1e-9)
        weights = mean * own / (1 + remainder * mean * own)
        doubt = np.linalg.inv(np.einsum("sp,pa,pb->sab", weights, loadings, loadings) + np.eye(tastes))
        scores = np.einsum("sab,sb->sa", doubt, (weights * working) @ loadings)
        moments = np.tensordot(weights.T, doubt + scores[:, :, None] * scores[:, None, :], 1)
        pull = ((weights * working).T @ scores)[:, :, None]
        loadings = np.linalg.solve(moments + LOADING_PRECISION * np.eye(tastes), pull)[:, :, 0]
        logs = np.clip(scores @ loadings.T, -3, 3)
        surprise = ((weights * (working - logs)) ** 2).sum() / (weights.sum() + 1e-9)
        remainder = float(np.clip(remainder * surprise, 0.005, 1))
    multipliers = np.exp(logs)
    # Tastes move sales between stores and products; they must not add to a store's or a product's total.
    for axis in (0, 1):
        total = (expected * multipliers).sum(axis=axis, keepdims=True)
        multipliers *= (expected.sum(axis=axis, keepdims=True) + 1e-9) / (total + 1e-9)
    return level * multipliers


def tilt_mixes(mixes: FloatArray, lists: IntArray, multipliers: FloatArray) -> FloatArray:
    """Mixes (store, list) with each list scaled by the store's taste for its favourite product."""
    tilted = mixes * multipliers[:, lists[:, 0]]
    # The first list is the empty one. It loses the share that the others gain, but keeps at least a tenth of
    # its own.
    tilted[:, 0] = np.maximum(1 - tilted[:, 1:].sum(axis=1), 0.1 * mixes[:, 0])
    return tilted / tilted.sum(axis=1, keepdims=True)


def own_mixes(seen: Observations, picks: Picks, prior: FloatArray, strength: float) -> FloatArray:
    """Mixes (store, list) moved towards each store's own choices by EM.

    The prior counts as `strength` shoppers of every list.
    """
    mixes, usual = prior, prior * seen.by_store(seen.visits)[:, None]
    for _ in range(OWN_STEPS):
        predicted = mix_probabilities(picks, mixes, seen.store, seen.counts.shape[1])
        shoppers = mixes * collect_rewards(picks, seen.counts / (predicted + 1e-9), seen.store, len(prior))
        mixes = prior * (shoppers + strength) / (usual + strength)
        mixes /= mixes.sum(axis=1, keepdims=True)
    return mixes


def own_attraction(seen: Observations, prior: FloatArray, strength: float) -> FloatArray:
    """Logit attractions (store, product) moved towards each store's own choices, under a gamma prior."""
    attraction, bought = prior, seen.by_store(seen.counts)
    for _ in range(OWN_STEPS):
        expected = seen.by_store(
            seen.visits[:, None] * logit_probabilities(attraction[seen.store], seen.offered)
        )
        attraction = prior * (bought[:, :-1] + strength) / (expected[:, :-1] * prior / attraction + strength)
        attraction *= (expected[:, -1:] + strength) / (bought[:, -1:] + strength)
    return attraction
