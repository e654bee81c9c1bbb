"""How far the fitted price response is the true one: what price tests say of it, and whether stock absorbs it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from shelfwise.arrays import FloatArray
from shelfwise.launch.demand.counts import CountFit, Prior, fit_counts
from shelfwise.price_tests import SHOWN_ERROR, bias_variance

COMPARISON = 2  # the design's column of relative price
_ANY_BIAS = 5.0
_RELATIVE = 0.5  # the bias in the effect of relative price, beside that in the elasticity


@dataclass(frozen=True)
class Identification:
    """Elasticities are positive numbers."""

    plain: float  # by history, as if no price had been moved at random
    tested: float = np.nan  # by the tests alone, where they show it
    tested_error: float = np.nan
    by_stock: float = 0.0  # how much more it is with stock left out of the model
    unshown: float = 1.0  # the share of the bias in plain history that the tests leave unknown


@dataclass(frozen=True)
class Regression:
    """A count regression whose elasticity is `along` times its coefficients."""

    design: sparse.csr_array
    units: FloatArray
    offset: FloatArray
    along: FloatArray

    def refit(self, fit: CountFit, columns: list[int], variances: FloatArray | float) -> CountFit:
        """With other prior variances for some columns."""
        variance = fit.prior.variance.copy()
        variance[columns] = variances
        prior = Prior(fit.prior.mean, variance, fit.prior.family)
        return fit_counts(self.design, self.units, self.offset, prior, replace(fit, prior=prior))

    def falling(self, fit: CountFit) -> CountFit:
        """Fitted again with no effect of relative price, if dearer styles seem to gain by it."""
        if fit.coefficients[COMPARISON] >= 0:
            return fit
        fit = self.refit(fit, [COMPARISON], 1e-10)
        fit.coefficients[COMPARISON] = 0.0
        return fit

    def taken_by(self, fit: CountFit, columns: list[int], prior: Prior) -> float:
        """How much steeper a single style's elasticity is without these columns."""
        variance = np.where(np.isin(np.arange(len(prior.mean)), columns), 1e-10, prior.variance)
        without = fit_counts(self.design, self.units, self.offset, replace(prior, variance=variance))
        change = without.coefficients - fit.coefficients
        return float(self.along @ change + change[COMPARISON])


def weigh_tests(
    regression: Regression, fit: CountFit, planned: list[int], share: float
) -> tuple[CountFit, Identification]:
    """Let the planned prices' columns take up as much bias as the tests show. `share` is the usual price over MSRP."""
    along, units = regression.along, np.array([share, 1.0])
    plain = regression.falling(regression.refit(fit, planned, 1e-10))
    free = regression.refit(fit, planned, (_ANY_BIAS / units) ** 2)
    doubt = free.covariance[np.ix_(planned, planned)] * np.outer(units, units)
    scales = np.array([1, _RELATIVE])
    variance = bias_variance(free.coefficients[planned] * units, doubt, scales)
    weighed = regression.refit(free, planned, variance * (scales / units) ** 2)
    error = float(np.sqrt(along @ free.covariance @ along))
    return weighed, Identification(
        float(along @ plain.coefficients),
        *((float(along @ free.coefficients), error) if error < SHOWN_ERROR else (np.nan, np.nan)),
        unshown=float(min(weighed.covariance[planned[0], planned[0]] * share**2 / variance, 1)),
    )


def absorbed(found: Identification, error: float) -> float:
    """How much of the elasticity stock seems to take up, as it does where it was bought to suit the planned price."""
    clear = found.by_stock > max(2 * error, found.plain / 3)
    return found.by_stock if clear and np.isnan(found.tested) else 0.0
