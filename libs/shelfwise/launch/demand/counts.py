"""Gamma-Poisson regression: units ~ Poisson(rate x exposure), with gamma rates around a log-linear mean.

An item that sold out was exposed only to the demand that came before it did, so this is also the likelihood
of censored sales.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from shelfwise.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Prior:
    """Independent normal priors on the coefficients. Arrays are (coefficient,).

    Coefficients with the same `family` share a variance that is estimated. A negative family keeps its
    variance.
    """

    mean: FloatArray
    variance: FloatArray
    family: IntArray


@dataclass(frozen=True)
class CountFit:
    coefficients: FloatArray
    covariance: FloatArray
    shape: float  # of the gamma; the rates' coefficient of variation is 1 / sqrt(shape)
    prior: Prior
    converged: bool


def log_likelihood(units: FloatArray, mean: FloatArray, shape: float) -> FloatArray:
    """Return each row's log likelihood, without the terms that depend only on the units."""
    spread = gammaln(units + shape) - gammaln(shape) - shape * np.log1p(mean / shape)
    return spread + units * np.log(mean / (mean + shape))


def best_shape(units: FloatArray, mean: FloatArray) -> float:
    found = minimize_scalar(
        lambda log_shape: -log_likelihood(units, mean, np.exp(log_shape)).sum(),
        bounds=(-2, 6),
        method="bounded",
        options={"xatol": 1e-3},
    )
    return float(np.exp(found.x))


def slopes(units: FloatArray, mean: FloatArray, shape: float) -> tuple[FloatArray, FloatArray]:
    """Return the log likelihood's first derivative and negated second derivative in each row's log mean."""
    damping = shape / (shape + mean)
    return (units - mean) * damping, mean * damping * (shape + units) / (shape + mean)


def fit_counts(
    design: sparse.csr_array,
    units: FloatArray,
    offset: FloatArray,
    prior: Prior,
    start: CountFit | None = None,
) -> CountFit:
    """Find the posterior mode by Newton's method. Column 0 is the intercept, and `offset` is the log exposure.

    The shape and the families' variances are estimated during the first steps, unless `start` gives them.
    """
    if start is None:
        coefficients, shape, learning = prior.mean.copy(), 2.0, 12
        coefficients[0] += np.log((units.sum() + 0.5) / np.exp(offset + design @ coefficients).sum())
    else:
        coefficients, shape, learning, prior = start.coefficients, start.shape, 0, start.prior
    variance = prior.variance.copy()
    for iteration in range(60):
        mean = np.exp(offset + design @ coefficients)
        if 2 <= iteration < learning:
            shape = best_shape(units, mean)
        gradient, curvature = slopes(units, mean, shape)
        information = (design.T @ (design * curvature[:, None])).toarray()
        covariance = np.linalg.inv(information + np.diag(1 / variance))
        step = covariance @ (design.T @ gradient - (coefficients - prior.mean) / variance)
        reach = np.abs(design @ step).max()
        coefficients = coefficients + step / max(1.0, reach)
        if iteration >= learning and reach < 1e-3:
            break
        if 2 <= iteration < learning:
            for family in np.unique(prior.family[prior.family >= 0]):
                own = prior.family == family
                determined = (1 - np.diag(covariance)[own] / variance[own]).sum()
                # MacKay's update, with one pseudo-level added so that a small family's variance does not
                # collapse to zero.
                spread = (coefficients[own] ** 2).sum() + 0.1 * prior.variance[own][0]
                variance[own] = spread / (determined + 1)
    return CountFit(
        coefficients, covariance, shape, Prior(prior.mean, variance, prior.family), bool(reach < 1e-3)
    )
