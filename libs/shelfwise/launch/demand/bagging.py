"""The paper's model: bagged regression trees, with leaf size and complexity tuned on held-out events."""

from dataclasses import dataclass

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.launch.forest import Forest

# Each is the smallest leaf, and the smallest gain in R² for which a node is split.
CANDIDATES = ((5, 1e-3), (10, 1e-4), (25, 1e-4))
TUNING_TREES = 8


@dataclass(frozen=True)
class Tuning:
    min_leaf: int
    complexity: float
    forests: list[Forest]  # small ones, each fitted without one fold


def bag(
    features: FloatArray, demand: FloatArray, min_leaf: int, complexity: float, trees: int, seed: int
) -> Forest:
    """Trees that are each fitted to their own bootstrap sample of the offers."""
    rng = np.random.default_rng(seed)
    narrow = features.astype(np.float32)
    return Forest.from_trees(
        DecisionTreeRegressor(
            min_samples_leaf=min_leaf, min_impurity_decrease=complexity * demand.var(), random_state=number
        ).fit(narrow, demand, np.bincount(rng.integers(len(demand), size=len(demand)), minlength=len(demand)))
        for number in range(trees)
    )


def tune(features: FloatArray, demand: FloatArray, folds: IntArray, trees: int, seed: int) -> Tuning:
    """The candidate with the least held-out squared error when `trees` trees are bagged."""
    scored = []
    for candidate in CANDIDATES:
        forests, error = [], 0.0
        for fold in np.unique(folds):
            held = folds == fold
            forests.append(bag(features[~held], demand[~held], *candidate, TUNING_TREES, seed))
            each = forests[-1].predict_each(features[held])
            # A small ensemble has more variance than the final one, which would favour large leaves. The
            # excess is known, so it is subtracted.
            excess = each.var(axis=0, ddof=1) * (1 / TUNING_TREES - 1 / trees)
            error += ((each.mean(axis=0) - demand[held]) ** 2 - excess).sum()
        scored.append((error, Tuning(*candidate, forests)))
    return min(scored, key=lambda pair: pair[0])[1]
