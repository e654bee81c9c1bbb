"""The likelihood of negative binomial demand (variance mean + dispersion * mean^2), censored by stock."""

import numpy as np
from scipy import special

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.influence import LIMIT, huber_weights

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


def log_floor(units: FloatArray, sold_out: BoolArray, dispersion: float) -> FloatArray:
    """Return the log of the floor that is added to each observation's likelihood.

    It stands for the chance that the row is wrong, and equals the likelihood at LIMIT deviations from the best
    mean. No row can then favour one level or elasticity over another by more than about 3,000 to 1, whatever
    its units or its price.
    """
    best = _log_chance(units, np.log(np.maximum(units, 1e-12)), dispersion)
    return np.where(sold_out, 0, best) - LIMIT**2 / 2


def row_weights(
    units: FloatArray, sold_out: BoolArray, log_mean: FloatArray, dispersion: float, settled: bool
) -> FloatArray:
    """Return each observation's weight in a Newton step: the chance that it is right, given `log_floor`.

    Until the fit has `settled`, every row may look wrong, so Huber's weights are used. They never ignore a row.
    """
    if not settled:
        mean = np.exp(log_mean)
        return np.where(sold_out & (units < mean), 1, huber_weights(units, mean, dispersion))
    above = log_likelihood(units, sold_out, log_mean, dispersion) - log_floor(units, sold_out, dispersion)
    return special.expit(above)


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
