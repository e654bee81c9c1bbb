"""What may be believed in each coming period, reduced to a few beliefs, and how sales move between them."""

import numpy as np
from numba import njit

from shelfwise.arrays import FloatArray, IntArray

BELIEFS = 11
REACH = 2.4  # standard deviations of the coming beliefs that the cells span
UNLIKELY = 1e-9


def strength(weights: FloatArray) -> FloatArray:
    """A score (state,) of demand, free of units: the log odds that a state drawn at random is weaker."""
    rank = np.clip(np.cumsum(weights) - weights / 2, 0.002, 0.998)
    return np.log(rank / (1 - rank))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _predict(
    belief: FloatArray,
    scores: FloatArray,
    chances: FloatArray,
    ends: IntArray,
    predicted: FloatArray,
    learnt: FloatArray,
) -> None:
    """Fill predicted (level,) with the chance of each sale, and learnt with the mean score after it."""
    for level in range(len(learnt)):
        learnt[level] = 0.0
    for state in range(len(belief)):
        weight, score = belief[state], scores[state]
        if weight > UNLIKELY:
            for level in range(ends[state]):
                joint = weight * chances[state, level]
                predicted[level] += joint
                learnt[level] += joint * score
    for level in range(len(learnt)):
        learnt[level] /= predicted[level] + 1e-300


@njit(cache=True, nogil=True, error_model="numpy")
def belief_chain(
    weights: FloatArray, scores: FloatArray, worth: FloatArray, chances: FloatArray, ends: IntArray, size: int
) -> tuple[FloatArray, IntArray]:
    """The chance of each sale and the belief that follows it, both (period, belief, price, level).

    Today has one belief, number 0. Each is updated by Bayes' rule for every sale at the price that it would
    pick by worth (state, price). Posteriors of like mean score are then pooled into the next period's
    beliefs, which so stay as wide as the evidence leaves them.
    """
    periods, prices, states, levels = chances.shape
    predicted = np.zeros((periods, size, prices, levels))
    following = np.zeros((periods, size, prices, levels), dtype=np.int64)
    learnt = np.zeros((size, prices, levels))
    beliefs, mass = np.zeros((size, states)), np.zeros(size)
    picked = np.zeros(size, dtype=np.int64)
    for state in range(states):
        beliefs[0, state] = weights[state]
    mass[0] = 1.0
    for t in range(periods):
        total, first, second = 1e-300, 0.0, 0.0
        for b in range(size):
            if mass[b] == 0:
                continue
            best = -np.inf
            for p in range(prices):
                _predict(beliefs[b], scores, chances[t, p], ends[t, p], predicted[t, b, p], learnt[b, p])
                value = 0.0
                for state in range(states):
                    value += beliefs[b, state] * worth[state, p]
                if value > best:
                    best, picked[b] = value, p
            for level in range(levels):
                chance, score = mass[b] * predicted[t, b, picked[b], level], learnt[b, picked[b], level]
                total += chance
                first += chance * score
                second += chance * score * score
        centre = first / total
        width = 2 * REACH * max(second / total - centre * centre, 1e-12) ** 0.5 / size
        pooled, pooled_mass = np.zeros((size, states)), np.zeros(size)
        for b in range(size):
            if mass[b] == 0:
                continue
            for p in range(prices):
                for level in range(levels):
                    place = (learnt[b, p, level] - centre) / width + size / 2
                    following[t, b, p, level] = int(min(max(place, 0.0), size - 1.0))
            p = picked[b]
            for state in range(states):
                for level in range(ends[t, p, state]):
                    joint = mass[b] * beliefs[b, state] * chances[t, p, state, level]
                    pooled[following[t, b, p, level], state] += joint
                    pooled_mass[following[t, b, p, level]] += joint
        # Another price may lead to a cell that the picked ones never reach. It takes its nearest neighbour.
        for b in range(size):
            nearest, distance = 0, size
            for other in range(size):
                if pooled_mass[other] > UNLIKELY and abs(other - b) < distance:
                    nearest, distance = other, abs(other - b)
            for state in range(states):
                beliefs[b, state] = pooled[nearest, state] / pooled_mass[nearest]
            mass[b] = max(pooled_mass[b], 1e-30)
    return predicted, following
