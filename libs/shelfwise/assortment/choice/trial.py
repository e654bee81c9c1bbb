"""Trying models on what a plan asks of them: a range that a store has not had, with a product that it has not carried.

All the weeks in which a store had some product are hidden. Erasing only that product's sales would not do, since its
shoppers would vanish, where in truth they would have bought something else.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.metropolis import by_mean
from shelfwise.assortment.choice.observations import Observations, log_likelihood, sum_by

_PAIR_WEEKS = (0.1, 0.6)  # the least and the most of its weeks that a store hides for the sake of a product
_RANGE_WEEKS = 0.2  # and for the sake of a range
_PAIR_SHAPE, _RANGE_SHAPE = 6.0, 25.0  # of the negative binomial by which forecasts are scored
_TURNS = 3  # a store hides some weeks in one fold of so many


def hidden_weeks(seen: Observations, folds: int, rng: np.random.Generator) -> list[BoolArray]:
    """The cells of each fold. A store whose range has hardly changed hides the weeks most like a random one."""
    hidden = np.zeros((folds, len(seen.store)), dtype=bool)
    stores = np.split(np.arange(len(seen.store)), np.flatnonzero(np.diff(seen.store)) + 1)
    elsewhere = (seen.by_store(seen.offered.astype(np.float32)) > 0).sum(axis=0) > 1
    for turn, store in enumerate(rng.permutation(len(stores))):
        own, offered = stores[store], seen.offered[stores[store]]
        share = offered.mean(axis=0)
        passing = np.flatnonzero(elsewhere & (share >= _PAIR_WEEKS[0]) & (share <= _PAIR_WEEKS[1]))
        for fold in range(turn % _TURNS, folds, _TURNS) if len(stores) >= _TURNS else range(folds):
            if len(passing):
                hidden[fold, own] = offered[:, rng.choice(passing)]
            else:
                distance = (offered != offered[rng.integers(len(own))]).sum(axis=1) + rng.random(len(own))
                hidden[fold, own[np.argsort(distance)[: round(_RANGE_WEEKS * len(own))]]] = True
    return list(hidden)


@dataclass(frozen=True)
class Trial:
    seen: Observations
    folds: list[BoolArray]
    forecasts: FloatArray  # (model, hidden cell, product) purchases, fold after fold

    def weights(self, prior: FloatArray) -> FloatArray:
        """The models' posterior mean weights under this Dirichlet prior, so that a few pairs cannot throw one out."""
        steps = np.array([each for each in product(range(11), repeat=len(prior)) if sum(each) == 10])
        grid = (steps + 0.1) / (10 + 0.1 * len(prior))
        scores = np.log(grid) @ (prior - 1)
        for actual, forecasts, shape in self._totals():
            # Where ranges are inferred, a product is known to have been there only if it sold. So forecasts are
            # scored given a sale.
            sold, means = actual[actual > 0], grid @ forecasts[:, actual > 0] + 1e-9
            some = -np.expm1(-shape * np.log1p(means / shape))
            scores += (by_mean(sold, np.log(means), np.ones(1), shape) - np.log(some)).sum(axis=1)
        return np.average(grid, axis=0, weights=np.exp(scores - scores.max()))

    def log_likelihood(self, weights: FloatArray) -> float:
        """The mean for a hidden choice."""
        counts = np.vstack([self.seen.counts[hidden] for hidden in self.folds])
        chances = np.tensordot(weights, self.forecasts, 1) / counts.sum(axis=1, keepdims=True)
        chances = np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0.01)])
        total = log_likelihood(counts, chances / chances.sum(axis=1, keepdims=True))
        return total / counts.sum() if len(counts) else np.nan

    def _totals(self) -> list[tuple[FloatArray, FloatArray, float]]:
        """Purchases, their forecasts and a shape: by hidden pair, and for other products by store and range."""
        seen, totals, first = self.seen, [], 0
        for hidden in self.folds:
            end = first + int(hidden.sum())
            forecasts, first = self.forecasts[:, first:end], end
            store, actual = seen.store[hidden], seen.counts[hidden, :-1]
            if seen.imputed:  # the visits then give away each week's total, so only its shares are scored
                forecasts = forecasts * (actual.sum(axis=1) / (forecasts.sum(axis=2) + 1e-12))[..., None]
            known = (seen.by_store((seen.offered & ~hidden[:, None]).astype(np.float32)) > 0)[store]
            ranges = seen.offer_sets[1][hidden] * len(seen.store_ids) + store
            for labels, scored, shape in ((store, ~known, _PAIR_SHAPE), (ranges, known, _RANGE_SHAPE)):
                distinct, group = np.unique(labels, return_inverse=True)
                sums = np.array(
                    [sum_by(group, each * scored, len(distinct)) for each in (actual, *forecasts)]
                )
                totals.append((sums[0, sums[1] > 0], sums[1:, sums[1] > 0], shape))
        return totals
