"""A small set of beliefs (posteriors over the states) for each coming period, and the transitions between them."""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled

BELIEFS = 11
REACH = 2.4  # the cells span this many standard deviations of the coming posteriors' mean scores, each way
BEYOND = 1.0  # how far values are extrapolated past the outermost beliefs, in steps between beliefs
UNLIKELY = 1e-9


def strength(weights: FloatArray) -> FloatArray:
    """Score each state's demand, (state,), as the log odds that a state drawn at random is weaker.

    The score does not depend on the scale of demand.
    """
    rank = np.clip(np.cumsum(weights) - weights / 2, 0.002, 0.998)
    return np.log(rank / (1 - rank))


@compiled(fastmath=True, error_model="numpy")
def _predict(
    belief: FloatArray,
    scores: FloatArray,
    chances: FloatArray,
    ends: IntArray,
    predicted: FloatArray,
    learnt: FloatArray,
) -> None:
    """Fill `predicted` (level,) with each sales level's probability, and `learnt` with the posterior mean score."""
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


@compiled(error_model="numpy")
def belief_chain(
    weights: FloatArray,
    scores: FloatArray,
    worth: FloatArray,
    chances: FloatArray,
    ends: IntArray,
    size: int,
    opening: int,
) -> tuple[FloatArray, IntArray, FloatArray]:
    """Build each period's beliefs, and return how sales move between them.

    Today has one belief, number 0. Each belief picks the price with the highest expected `worth` (state,
    price), except that today's price is `opening` unless that is -1. The belief is updated by Bayes' rule for
    every level of sales at that price. Posteriors with similar mean scores are pooled into the next period's
    beliefs, so those keep the uncertainty that the evidence would leave.

    The three results are (period, belief, price, level). They are the probability of that level of sales, the
    next period's belief just below the posterior, and the posterior's share of the way from that belief to
    the one above. Values are interpolated by that share, because rounding to the nearest belief would make
    some prices appear to raise demand.
    """
    periods, prices, states, levels = chances.shape
    predicted = np.zeros((periods, size, prices, levels))
    lower = np.zeros((periods, size, prices, levels), dtype=np.int64)
    share = np.zeros((periods, size, prices, levels))
    centres = np.zeros(size)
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
            if t == 0 and opening >= 0:
                picked[b] = opening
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
            p = picked[b]
            for level in range(levels):
                if predicted[t, b, p, level] > 0:
                    cell = int(min(max((learnt[b, p, level] - centre) / width + size / 2, 0.0), size - 1.0))
                    for state in range(states):
                        joint = mass[b] * beliefs[b, state] * chances[t, p, state, level]
                        pooled[cell, state] += joint
                        pooled_mass[cell] += joint
        kept = 0
        for cell in range(size):
            mass[cell] = 0.0
            if pooled_mass[cell] > UNLIKELY:
                mass[kept], centres[kept] = pooled_mass[cell], 0.0
                for state in range(states):
                    beliefs[kept, state] = pooled[cell, state] / pooled_mass[cell]
                    centres[kept] += beliefs[kept, state] * scores[state]
                kept += 1
        for b in range(size if kept > 1 else 0):
            for p in range(prices):
                below = 0
                for level in range(levels):
                    if predicted[t, b, p, level] > 0:
                        score = learnt[b, p, level]
                        while below < kept - 2 and score > centres[below + 1]:
                            below += 1
                        while below > 0 and score < centres[below]:
                            below -= 1
                        way = (score - centres[below]) / max(centres[below + 1] - centres[below], 1e-12)
                        share[t, b, p, level] = min(max(way, -BEYOND), 1 + BEYOND)
                    lower[t, b, p, level] = below
    return predicted, lower, share
