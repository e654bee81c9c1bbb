"""The few draws that a model stores, in two halves that stand for all the states of its chains."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.observations import Observations
from shelfwise.assortment.choice.sampler import Draw
from shelfwise.compiling import compiled

DRAWS = 32
_STEPS = 6
_USUAL_SPREAD = 0.7  # of the log of demand between a category's products; it counts as three products


def balanced_draws(
    seen: Observations, states: list[list[Draw]], weights: FloatArray, rng: np.random.Generator
) -> list[Draw]:
    """Two halves, each of which takes from the models in proportion to their weights.

    So few draws would miss the mean by a quarter of its doubt, and a plan would seek out those misses. So each half's
    local tastes are scaled until its mean demand is that of all the states, were each product added to the last range.
    """
    latest = seen.offered[np.flatnonzero(np.diff(seen.store, append=-1))]
    new = seen.offered.sum(axis=0) == 0
    target, variance = np.zeros((2, *latest.shape))
    logs = np.zeros(
        (2, len(new))
    )  # the mean of the log of each product's demand in the chain, and of its square
    for weight, own in zip(weights, states, strict=True):
        for state in own:
            steady = if_carried([replace(state, local=state.mean_local * np.ones(latest.shape))], latest)[0]
            target += weight / len(own) * steady
            logs += weight / len(own) * np.log(steady.sum(axis=0)) ** np.array([[1], [2]])
        variance += weight * np.log(
            [if_carried([state], latest)[0] for state in own[:: len(own) // 16 + 1]]
        ).var(axis=0)
    centre, spread = logs[0], np.sqrt((logs[1] - logs[0] ** 2).clip(0, _most_variance(logs[0, ~new])))
    target[:, new] *= (np.exp(centre + spread**2 / 2) / target.sum(axis=0))[new]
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
        if new.any():
            half = _lognormal(half, latest, new, centre, spread)
        for _ in range(_STEPS):
            demand, response = if_carried(half, latest)
            factor = _step(target / demand, response)
            half = [replace(draw, local=draw.local * factor) for draw in half]
        draws += half
    return draws


def _most_variance(established: FloatArray) -> float:
    """A new product's log demand is no more in doubt than the established products' differ.

    The chains alone leave it a far longer tail, which raises its mean by a third or more.
    """
    return float((established.var() * len(established) + 3 * _USUAL_SPREAD**2) / (len(established) + 2))


def _lognormal(
    half: list[Draw], ranges: BoolArray, new: BoolArray, centre: FloatArray, spread: FloatArray
) -> list[Draw]:
    """With each new product's demand in the chain at even quantiles of its lognormal, in the order that it had."""
    totals = np.array([if_carried([draw], ranges)[0].sum(axis=0) for draw in half])
    wanted = np.exp(centre + spread * ndtri((totals.argsort(axis=0).argsort(axis=0) + 0.5) / len(half)))
    moved = []
    for draw, own in zip(half, wanted, strict=True):
        for _ in range(_STEPS):
            demand, response = if_carried([draw], ranges)
            factor = _step(own / demand.sum(axis=0), np.average(response, axis=0, weights=demand))
            draw = replace(draw, local=draw.local * factor**new)
        moved.append(draw)
    return moved


def _step(shortfall: FloatArray, response: FloatArray) -> FloatArray:
    """Newton's factor on a taste, to multiply its demand by `shortfall`."""
    return (shortfall ** (1 / response.clip(0.4, 1))).clip(1 / 3, 3)


def if_carried(draws: list[Draw], ranges: BoolArray) -> tuple[FloatArray, FloatArray]:
    """(store, product) the mean purchases a visit, with each product added alone to the store's range.

    Also their elasticity to the store's taste for that product.
    """
    sums = np.full((2, *ranges.shape), 1e-30)
    for draw in draws:
        size, liking, local = map(np.ascontiguousarray, (draw.size, draw.liking, draw.local))
        _add_purchases(size, liking, local, np.ascontiguousarray(ranges), sums)
    return sums[0] / len(draws), sums[1] / sums[0]


@compiled(fastmath=True, error_model="numpy")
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
