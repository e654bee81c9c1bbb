"""Conditional permutation importance (Strobl and others, as used for the paper's table 1)."""

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from shelfwise.arrays import FloatArray
from shelfwise.launch.demand.features import FEATURES
from shelfwise.launch.forest import Forest

REPEATS = 3


def conditional_importance(
    forest: Forest, features: FloatArray, demand: FloatArray, seed: int
) -> dict[str, float]:
    """Measure the percentage rise in squared error when each feature is shuffled among similar offers.

    Offers are similar if they share a leaf of a small tree that predicts the feature from the other features.
    """
    rng = np.random.default_rng(seed)
    error = max(float(np.mean((forest.predict(features) - demand) ** 2)), 1e-12)
    importance = {}
    for number, name in enumerate(FEATURES):
        others = np.delete(features, number, axis=1)
        tree = DecisionTreeRegressor(max_leaf_nodes=8, min_samples_leaf=20, random_state=0)
        leaf = tree.fit(others, features[:, number]).apply(others)
        shuffled = np.tile(features, (REPEATS, 1, 1))
        for copy in shuffled:
            donors = np.lexsort((rng.random(len(leaf)), leaf))
            copy[np.argsort(leaf, kind="stable"), number] = features[donors, number]
        forecast = forest.predict(np.vstack(list(shuffled))).reshape(REPEATS, -1)
        importance[name] = float(100 * (np.mean((forecast - demand) ** 2) / error - 1))
    return importance
