"""The five regressions that the paper compares with its trees (section 2.3)."""

from collections.abc import Callable

import numpy as np
from sklearn.cross_decomposition import PLSRegression

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.launch.demand.features import FEATURES

Regression = Callable[[FloatArray, FloatArray, FloatArray, int], FloatArray]


def _principal(train: FloatArray, target: FloatArray, test: FloatArray, components: int) -> FloatArray:
    """Least squares on the leading principal components; ordinary least squares if given them all."""
    centre = train.mean(axis=0)
    left, spread, axes = np.linalg.svd(train - centre, full_matrices=False)
    kept = min(components, int((spread > 1e-6 * spread[0]).sum()))
    return target.mean() + (test - centre) @ axes[:kept].T @ (left[:, :kept].T @ target / spread[:kept])


def _partial(train: FloatArray, target: FloatArray, test: FloatArray, components: int) -> FloatArray:
    rank = int(np.linalg.matrix_rank(train - train.mean(axis=0)))
    return PLSRegression(min(components, rank), scale=False).fit(train, target).predict(test)


def _tuned(
    fit: Regression, train: FloatArray, target: FloatArray, test: FloatArray, folds: IntArray
) -> FloatArray:
    def error(components: int) -> float:
        masks = (folds == fold for fold in np.unique(folds))
        return sum(((fit(train[~m], target[~m], train[m], components) - target[m]) ** 2).sum() for m in masks)

    return fit(train, target, test, min((1, 2, 4, 8, 12, 16, 24), key=error))


def _standardised(train: FloatArray, test: FloatArray) -> tuple[FloatArray, FloatArray]:
    centre, spread = train.mean(axis=0), np.where(np.ptp(train, axis=0) > 1e-9, train.std(axis=0), np.inf)
    return (train - centre) / spread, (np.clip(test, train.min(axis=0), train.max(axis=0)) - centre) / spread


def regression_forecasts(
    train: FloatArray, demand: FloatArray, test: FloatArray, folds: IntArray
) -> dict[str, FloatArray]:
    """Demand (test offer,) by each regression. Like trees, they do not extrapolate beyond the features seen."""
    positive = (train > 0).all(axis=0)
    plain, plain_test = _standardised(train, test)
    logs, logs_test = _standardised(
        *(np.where(positive, np.log(np.maximum(x, 1e-9)), x) for x in (train, test))
    )
    every = len(FEATURES)
    forecasts = {
        "least_squares": _principal(plain, demand, plain_test, every),
        "principal_components": _tuned(_principal, plain, demand, plain_test, folds),
        "partial_least_squares": _tuned(_partial, plain, demand, plain_test, folds),
        "multiplicative": np.expm1(_principal(logs, np.log1p(demand), logs_test, every)),
        "semilogarithmic": np.expm1(_principal(plain, np.log1p(demand), plain_test, every)),
    }
    return {name: np.maximum(forecast, 0) for name, forecast in forecasts.items()}
