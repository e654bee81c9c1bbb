"""The few draws that a model stores, in two halves that stand for all the states of its chains."""

from dataclasses import replace

import numpy as np
from numba import njit

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.choice.sampler import Draw

DRAWS = 32
_STEPS = 6


def balanced_draws(
    seen: Observations, states: list[list[Draw]], weights: FloatArray, rng: np.random.Generator
) -> list[Draw]:
    """Two halves, each of which takes from the models in proportion to their weights.

    So few draws would miss the mean by a quarter of its doubt, and a plan would seek out those misses. So each half's
    local tastes are scaled until its mean demand is that of all the states, were each product added to the last range.
    """
    latest = seen.offered[np.flatnonzero(np.diff(seen.store, append=-1))]
    target, variance = np.zeros((2, *latest.shape))
    for weight, own in zip(weights, states, strict=True):
        steady = [replace(state, local=state.mean_local * np.ones(latest.shape)) for state in own]
        target += weight * if_carried(steady, latest)[0]
        variance += weight * np.log(
            [if_carried([state], latest)[0] for state in own[:: len(own) // 16 + 1]]
        ).var(axis=0)
    # Where the data say little, the merchants' own choice of range says more. What they passed over is lowered by
    # the variance of its log, as if the odds of ranging a product were in proportion to its true demand.
    target *= np.exp(-np.minimum(variance, 1) * (seen.passed_over > 0.99))
    turns = np.searchsorted(np.cumsum(weights), (np.arange(DRAWS // 2) + 0.5) / (DRAWS // 2))
    draws = []
    for side in (0, 1):
        half = []
        for kind, own in enumerate(states):
            places = np.linspace(0, len(own), (turns == kind).sum(), endpoint=False) + rng.random()
            half += [own[(int(place) // 2 * 2 + side) % len(own)] for place in places]
        for _ in range(_STEPS):
            demand, response = if_carried(half, latest)
            factor = ((target / demand) ** (1 / response.clip(0.4, 1))).clip(0.5, 2)
            half = [replace(draw, local=draw.local * factor) for draw in half]
        draws += half
    return draws


def if_carried(draws: list[Draw], ranges: BoolArray) -> tuple[FloatArray, FloatArray]:
    """(store, product) the mean purchases a visit, with each product added alone to the store's range.

    Also their elasticity to the store's taste for that product.
    """
    sums = np.full((2, *ranges.shape), 1e-30)
    for draw in draws:
        size, liking, local = map(np.ascontiguousarray, (draw.size, draw.liking, draw.local))
        _add_purchases(size, liking, local, np.ascontiguousarray(ranges), sums)
    return sums[0] / len(draws), sums[1] / sums[0]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _add_purchases(
    size: FloatArray, liking: FloatArray, local: FloatArray, ranges: BoolArray, sums: FloatArray
) -> None:
    for s in range(len(ranges)):
        for k in range(len(liking)):
            pull = 1.0
            for j in range(ranges.shape[1]):
                pull += liking[k, j] * local[s, j] * ranges[s, j]
            for j in range(ranges.shape[1]):
                own = liking[k, j] * local[s, j]
                each = 1 / (pull + own * (not ranges[s, j]))
                sums[0, s, j] += size[s, k] * own * each
                sums[1, s, j] += size[s, k] * own * each * (1 - own * each)
