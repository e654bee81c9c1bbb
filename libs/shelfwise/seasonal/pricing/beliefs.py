"""A small set of beliefs (posteriors over the states) for each coming period, and the transitions between them."""

import math
from typing import NamedTuple

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled
from shelfwise.seasonal.pricing.lanes import WIDTH, aligned, filled, if_above, load, store

BELIEFS = 11  # at most the WIDTH of the lanes, which hold a number for each
REACH = 2.4  # the cells span this many standard deviations of the coming posteriors' mean scores, each way
BEYOND = 1.0  # how far values are extrapolated past the outermost beliefs, in steps between beliefs
UNLIKELY = 1e-9


class Chain(NamedTuple):
    """How sales move between beliefs. Levels from a price's `ends` on are not set, and beliefs are padded."""

    predicted: FloatArray  # (period, price, level, belief) the probability of that level of sales
    # Likewise, where the posterior lies among the next period's beliefs: 2.3 is 30% of the way from belief 2 to 3.
    place: np.ndarray
    counts: IntArray  # (period + 1,) of beliefs


def strength(weights: FloatArray) -> FloatArray:
    """Score each state's demand, (state,), as the log odds that a state drawn at random is weaker.

    The score does not depend on the scale of demand.
    """
    rank = np.minimum(np.maximum(weights.cumsum() - weights / 2, 0.002), 0.998)
    return np.log(rank / (1 - rank))


@compiled(fastmath=True, error_model="numpy")
def _predict(
    beliefs: FloatArray,
    scored: FloatArray,
    chances: FloatArray,
    ends: IntArray,
    predicted: FloatArray,
    learnt: FloatArray,
) -> None:
    """Fill one period's `predicted`, and `learnt` with the posterior mean scores, both (price, level, belief).

    `beliefs` are (state, belief), and `scored` are the same times each state's score.
    """
    for price in range(len(ends)):
        end, mean = ends[price], filled(-1e3)
        for level in range(0, end, 2):  # two at a time, which halves the loads
            other = level + 1 if level + 1 < end else level
            chance = score = next_chance = next_score = filled(0.0)
            for state in range(len(beliefs)):
                weight, by_score = load(beliefs, (state, 0)), load(scored, (state, 0))
                chance = chance + weight * chances[price, level, state]
                score = score + by_score * chances[price, level, state]
                next_chance = next_chance + weight * chances[price, other, state]
                next_score = next_score + by_score * chances[price, other, state]
            store(predicted, (price, level, 0), chance)
            store(predicted, (price, other, 0), next_chance)
            # Sales that a belief rules out count as the level below, or as the weakest.
            mean = if_above(chance, 0.0, score / (chance + 1e-300), mean)
            store(learnt, (price, level, 0), mean)
            mean = if_above(next_chance, 0.0, next_score / (next_chance + 1e-300), mean)
            store(learnt, (price, other, 0), mean)


@compiled(fastmath=True, error_model="numpy")
def _pool(
    joint: FloatArray,
    picked: IntArray,
    chances: FloatArray,
    ends: IntArray,
    predicted: FloatArray,
    learnt: FloatArray,
    mass: FloatArray,
    pooled: FloatArray,
) -> None:
    """Fill `pooled` (cell, state) with the posteriors that sales at the `picked` prices lead to, by mean score.

    `joint` (belief, state) is the probability of both, and `mass` that of the belief.
    """
    cells, states = pooled.shape
    weight, first, second = 1e-300, 0.0, 0.0
    for b in range(len(picked)):
        for level in range(ends[picked[b]]):
            chance, score = mass[b] * predicted[picked[b], level, b], learnt[picked[b], level, b]
            weight += chance
            first += chance * score
            second += chance * score * score
    centre, variance = first / weight, second / weight - (first / weight) * (first / weight)
    width = 2 * REACH * math.sqrt(variance if variance > 1e-12 else 1e-12) / cells
    for block in range(0, states, WIDTH):
        for cell in range(cells):
            store(pooled, (cell, block), filled(0.0))
        for b in range(len(picked)):
            price, own = picked[b], load(joint, (b, block))
            for level in range(ends[price]):
                at = (learnt[price, level, b] - centre) / width + cells / 2
                cell = 0 if at < 0 else cells - 1 if at >= cells else int(at)
                store(
                    pooled,
                    (cell, block),
                    load(pooled, (cell, block)) + own * load(chances, (price, level, block)),
                )


@compiled(fastmath=True, error_model="numpy")
def _locate(
    centres: FloatArray, ends: IntArray, learnt: FloatArray, lines: FloatArray, place: np.ndarray
) -> None:
    """Fill one period's `place`, by interpolating the scores `learnt` between the next beliefs' `centres`.

    `lines` (belief, 2) is scratch, for the intercept and slope from each centre to the next.
    """
    gaps = len(centres) - 1
    lines[0, 0] = lines[0, 1] = 0.0
    for below in range(gaps):
        gap = centres[below + 1] - centres[below]
        lines[below, 1] = 1 / gap if gap > 1e-12 else 1e12
        lines[below, 0] = below - centres[below] * lines[below, 1]
    for price in range(len(ends)):
        for level in range(ends[price]):
            score, start, slope = load(learnt, (price, level, 0)), filled(lines[0, 0]), filled(lines[0, 1])
            for below in range(1, gaps):
                start = if_above(score, centres[below], lines[below, 0], start)
                slope = if_above(score, centres[below], lines[below, 1], slope)
            at = start + score * slope
            at = if_above(at, gaps + BEYOND, gaps + BEYOND, if_above(at, -BEYOND, at, -BEYOND))
            store(place, (price, level, 0), at)


def belief_chain(
    weights: FloatArray, worth: FloatArray, chances: FloatArray, ends: IntArray, opening: int | None = None
) -> Chain:
    """Build each period's beliefs, and return how sales move between them.

    Today has one belief, number 0. Each belief picks the price with the highest expected `worth` (state,
    price), except that today's price is `opening` if that is given. The belief is updated by Bayes' rule for
    every level of sales at that price. Posteriors with similar mean scores are pooled into the next period's
    beliefs, so those keep the uncertainty that the evidence would leave.

    Values are interpolated between beliefs, because rounding to the nearest would make some prices appear to
    raise demand.
    """
    (periods, prices, levels, lanes), states, scores = chances.shape, len(weights), strength(weights)
    predicted, place = (
        aligned(periods, prices, levels, WIDTH),
        aligned(periods, prices, levels, WIDTH, dtype=np.float32),
    )
    learnt, counts = aligned(prices, levels, WIDTH), np.ones(periods + 1, dtype=np.int64)
    joint, pooled = np.zeros((1, lanes)), np.empty((BELIEFS if states > 1 else 1, lanes))
    joint[0, :states], mass, own, tables = weights, np.ones(1), weights[None], aligned(2, states, WIDTH)
    (beliefs, scored), lines = tables, np.empty((BELIEFS, 2))
    tables.fill(0)
    place[-1] = 0  # no belief follows the last period
    for t in range(periods):
        beliefs[:, : len(own)] = own.T
        np.multiply(beliefs, scores[:, None], out=scored)
        _predict(beliefs, scored, chances[t], ends[t], predicted[t], learnt)
        if t == periods - 1:
            break
        picked = (own @ worth).argmax(axis=1) if t or opening is None else np.array([opening])
        _pool(joint, picked, chances[t], ends[t], predicted[t], learnt, mass, pooled)
        mass = pooled.sum(axis=1)
        kept = (mass > UNLIKELY).nonzero()[0]
        joint, mass = pooled.take(kept, axis=0), mass[kept]
        own, counts[t + 1] = joint[:, :states] / mass[:, None], len(mass)
        _locate(own @ scores, ends[t], learnt, lines, place[t])
    return Chain(predicted, place, counts)
