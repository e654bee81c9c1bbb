"""The likelihood of negative binomial demand (variance mean + dispersion * mean^2), censored by stock."""

import numpy as np
from scipy import special

from shelfwise.arrays import BoolArray, FloatArray

LEAST_DISPERSION = 1e-5  # small enough to stand for Poisson demand
TINY = 1e-300


def at_least(units: FloatArray, mean: FloatArray, dispersion: FloatArray | float) -> FloatArray:
    """The chance that demand reaches `units`."""
    odds = dispersion * mean
    return np.where(
        units > 0, special.betainc(np.maximum(units, TINY), 1 / dispersion, odds / (1 + odds)), 1.0
    )


def _log_chance(units: FloatArray, log_mean: FloatArray, dispersion: float) -> FloatArray:
    size = 1 / dispersion
    constant = special.gammaln(units + size) - special.gammaln(size) - special.gammaln(units + 1)
    log_odds = log_mean + np.log(dispersion)
    return constant + units * log_odds - (units + size) * np.log1p(np.exp(log_odds))


def log_likelihood(
    units: FloatArray, sold_out: BoolArray, log_mean: FloatArray, dispersion: float
) -> FloatArray:
    """Return each observation's log likelihood, where a sell-out means that demand was at least `units`.

    `log_mean` may have trailing axes that `units` lacks.
    """
    units = units.reshape(units.shape + (1,) * (log_mean.ndim - units.ndim))
    result = _log_chance(units, log_mean, dispersion)
    if sold_out.any():
        tail = at_least(units[sold_out], np.exp(log_mean[sold_out]), dispersion)
        # Where the tail underflows, its first term is nearly all of it.
        result[sold_out] = np.where(tail > TINY, np.log(np.maximum(tail, TINY)), result[sold_out])
    return result


def score_and_information(
    units: FloatArray, sold_out: BoolArray, log_mean: FloatArray, dispersion: float
) -> tuple[FloatArray, FloatArray]:
    """Return the score and the information of each observation, with respect to its log mean."""
    mean = np.exp(log_mean)
    score, information = (units - mean) / (1 + dispersion * mean), mean / (1 + dispersion * mean)
    if sold_out.any():
        sold, exact = units[sold_out], score[sold_out]
        tail = at_least(sold, mean[sold_out], dispersion)
        slope = sold * np.exp(_log_chance(sold, log_mean[sold_out], dispersion)) / np.maximum(tail, TINY)
        score[sold_out] = np.where(tail > TINY, slope, exact)
        information[sold_out] = np.where(
            tail > TINY, np.maximum(slope * (slope - exact), 0), information[sold_out]
        )
    return score, information
