"""Steps of a Markov chain that the class model's parts share."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from shelfwise.arrays import FloatArray


def stepped(
    value: FloatArray,
    size: FloatArray | float,
    density: Callable[[FloatArray], FloatArray],
    rng: np.random.Generator,
) -> FloatArray:
    """A Metropolis step of independent parameters. `density` gives the log density of each."""
    tried = value + size * rng.standard_normal(np.shape(value))
    return np.where(-rng.exponential(size=np.shape(value)) < density(tried) - density(value), tried, value)


def shape_of(
    shape: float, counts: FloatArray, expected: FloatArray, usual: float, rng: np.random.Generator
) -> float:
    """A step of the shape of gamma factors on Poisson means. Its prior is lognormal about `usual`."""
    seen = counts[counts > 0]

    def density(logged: FloatArray) -> FloatArray:
        tried = np.exp(logged)
        likelihood = (gammaln(seen + tried) - gammaln(tried) - seen * logged).sum()
        return (
            likelihood
            - ((counts + tried) * np.log1p(expected / tried)).sum()
            - (logged - np.log(usual)) ** 2 / 2
        )

    size = rng.choice([1, 4]) * 2 / np.sqrt(len(seen) + 8)
    return float(np.exp(stepped(np.log(shape), size, density, rng)))


def by_mean(counts: FloatArray, logged: FloatArray, exposure: FloatArray, shape: float) -> FloatArray:
    """The terms of a negative binomial's log density that depend on its log rate."""
    return counts * logged - (counts + shape) * np.log1p(exposure * np.exp(logged) / shape)


def spread_of(values: FloatArray, usual: float, rng: np.random.Generator) -> float:
    """A draw of the standard deviation of normal values about zero. The prior counts as three of size `usual`."""
    return float(np.sqrt(((values**2).sum() + 3 * usual**2) / rng.chisquare(values.size + 3)))
