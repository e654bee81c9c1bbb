"""Empirical Bayes: the category's terms by Newton steps, and its spreads by EM on the Laplace approximation."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.influence import SPARE_UNITS, capped
from shelfwise.seasonal.learning.counts import (
    LEAST_DISPERSION,
    log_likelihood,
    row_weights,
    score_and_information,
)
from shelfwise.seasonal.learning.identification import Tested
from shelfwise.seasonal.learning.model import KNOTS, knot_shares, resistance
from shelfwise.seasonal.learning.newton import Effects, Step, newton_step

LEVEL, LOG_ELASTICITY, LOG_SHAPE, DRIFT, BUY_WEIGHT, INSIGHT, PROFILE = range(7)
CURVED = [1, 2 + LOG_ELASTICITY, 2 + LOG_SHAPE, 2 + DRIFT]  # the slopes that scale with an item's elasticity
USUAL_SPREADS = np.array([0.7, 0.35, 0.3])  # level, log elasticity, location
USUAL_SHAPE, USUAL_DRIFT = 2.0, 0.1
# The weight of USUAL_SPREADS in items, so that a short history cannot shrink a spread to zero.
PSEUDO_ITEMS = 2
MAX_STEPS = 80
FIRST_STEPS = 6  # after these, the fit is near enough to tell which rows are wrong


@dataclass(frozen=True)
class Panel:
    """Past seasons as (series, period) arrays."""

    item: IntArray  # (series,) ascending from 0
    buy: FloatArray  # (series,) log stock per period, less the location's size
    seen: BoolArray
    sold_out: BoolArray
    units: FloatArray
    share: FloatArray  # of list price
    age: FloatArray
    offset: FloatArray  # the known part of log demand
    signal: FloatArray  # the merchants' unusual changes in log price, or 0 if no test fixes the elasticity


@dataclass(frozen=True)
class Estimate:
    terms: FloatArray  # indexed by LEVEL ... PROFILE and on
    errors: FloatArray  # (term, term) their covariance
    covariance: FloatArray  # (2, 2)
    location_spread: float
    dispersion: float
    converged: bool
    wander: float


def _terms_prior(elasticity: float, error: float, roughness: float) -> tuple[FloatArray, FloatArray]:
    """Return the mean and precision of a weak prior on the terms.

    The profile is a random walk that averages zero.
    """
    mean = np.r_[0, np.log(elasticity), np.log(USUAL_SHAPE), USUAL_DRIFT, 0.5, 0, np.zeros(len(KNOTS))]
    precision = np.diag(np.r_[np.array([30, error, 0.4, 0.15, 0.5, 3]) ** -2, np.zeros(len(KNOTS))])
    steps = np.diff(np.eye(len(KNOTS)), axis=0)
    precision[PROFILE:, PROFILE:] = steps.T @ steps / roughness**2 + 100
    return mean, precision


def _next_dispersion(
    panel: Panel, weights: FloatArray, log_mean: FloatArray, variance: FloatArray, dispersion: float
) -> float:
    """Take one Newton step in the log dispersion.

    The fitted effects absorb some of the noise, which would bias the dispersion down. The `variance` term
    corrects for that.
    """
    units, sold_out = panel.units[panel.seen], panel.sold_out[panel.seen]
    weights, log_mean, variance = weights[panel.seen], log_mean[panel.seen], variance[panel.seen]

    def evidence(value: float) -> float:
        information = score_and_information(units, sold_out, log_mean, value)[1]
        return float(
            weights @ (log_likelihood(units, sold_out, log_mean, value) - information * variance / 2)
        )

    below, here, above = (evidence(dispersion * np.exp(step)) for step in (-0.1, 0, 0.1))
    step = 0.05 * (above - below) / max(2 * here - above - below, 1e-9)
    return float(np.clip(dispersion * np.exp(np.clip(step, -0.7, 0.7)), LEAST_DISPERSION, 10))


def _next_spreads(effects: Effects, step: Step, item: IntArray) -> tuple[FloatArray, float]:
    squares = effects.item.T @ effects.item + step.item_covariance.sum(axis=0)
    covariance = (squares + PSEUDO_ITEMS * np.diag(USUAL_SPREADS[:2] ** 2)) / (
        len(effects.item) + PSEUDO_ITEMS
    )
    shared = np.einsum("si,sij,sj->s", step.pull, step.item_covariance[item], step.pull)
    local = (effects.local**2 + step.local_variance + shared).sum() + PSEUDO_ITEMS * USUAL_SPREADS[2] ** 2
    return covariance, float(np.sqrt(local / (len(item) + PSEUDO_ITEMS)))


def _wander(panel: Panel, score: FloatArray, information: FloatArray) -> float:
    """The deviation of the lasting change in a series' log demand over a season, were it a random walk.

    Residuals of neighbouring periods are then more alike than those a third of a season apart. Noise adds to neither.
    """
    far = score.shape[1] // 3
    if far < 2:
        return 0.0

    def alike(lag: int) -> tuple[float, float]:
        weights = information[:, lag:] * information[:, :-lag] + 1e-12
        apart = np.average(np.abs(panel.age[:, lag:] - panel.age[:, :-lag]), weights=weights)
        return (score[:, lag:] * score[:, :-lag]).sum() / weights.sum(), float(apart)

    (near, soon), (distant, late) = alike(1), alike(far)
    return float(np.sqrt(np.clip(2 * (near - distant) / max(late - soon, 0.05), 0, 1)))


def _pinned(
    terms: FloatArray, beliefs: tuple[FloatArray, FloatArray], tested: Tested
) -> tuple[FloatArray, FloatArray]:
    """Add to the gradient and precision of the terms' log prior that the elasticity where it was tested is known."""
    shape, along = np.exp(terms[LOG_SHAPE]), np.zeros(len(terms))
    log_steepness = np.log(tested.steepness(shape, terms[DRIFT]))
    along[[LOG_ELASTICITY, LOG_SHAPE, DRIFT]] = 1, log_steepness, shape * tested.age
    miss = np.log(tested.elasticity) - terms[LOG_ELASTICITY] - log_steepness
    return beliefs[0] + 1e6 * miss * along, beliefs[1] + 1e6 * np.outer(along, along)


def estimate(
    panel: Panel, elasticity: float, error: float, roughness: float, tested: Tested | None = None
) -> Estimate:
    """Fit the category's terms, spreads and dispersion to its past seasons.

    The other arguments set the prior. `elasticity` is its median elasticity, and `error` is the standard
    deviation of the log elasticity. `roughness` is the standard deviation of the profile's change between
    knots. `tested` fixes the elasticity, and leaves what else history shows to the term INSIGHT.
    """
    centre, precision = _terms_prior(elasticity, error, roughness)
    terms, item, ones = centre.copy(), panel.item, np.ones_like(panel.age)
    hats = knot_shares(panel.age)
    buy, log_share = panel.buy[:, None] * ones, np.log(np.clip(panel.share, 1e-6, 10))
    start = panel.offset + terms[BUY_WEIGHT] * buy
    start -= elasticity * np.minimum(resistance(panel.share, panel.age, USUAL_SHAPE, USUAL_DRIFT), 2)
    series = np.nonzero(panel.seen)[0]
    sold = np.bincount(series, capped(panel.units[panel.seen], series, SPARE_UNITS), len(item))
    level = np.log((sold + 0.5) / (np.exp(start) * panel.seen).sum(axis=1))
    by_item = np.bincount(item, level) / np.bincount(item)
    terms[LEVEL] = by_item.mean()
    effects = Effects(np.c_[by_item - terms[LEVEL], np.zeros(len(by_item))], level - by_item[item])
    covariance, spread, dispersion = np.diag(USUAL_SPREADS[:2] ** 2), float(USUAL_SPREADS[2]), 0.1
    variance = with_elasticity = bend = np.zeros_like(ones)
    converged = False
    for count in range(MAX_STEPS):
        shape, own = np.exp(terms[LOG_SHAPE]), np.exp(terms[LOG_ELASTICITY] + effects.item[item, 1:])
        lost = resistance(panel.share, panel.age, shape, terms[DRIFT])
        log_mean = panel.offset + terms[LEVEL] + terms[BUY_WEIGHT] * buy + hats @ terms[PROFILE:] - own * lost
        log_mean += terms[INSIGHT] * panel.signal
        log_mean = np.clip(log_mean + (effects.item[item, 0] + effects.local)[:, None], -40, 40)
        # Averaging the score over the effects' uncertainty keeps slow sellers from inflating the level.
        odds = dispersion * np.exp(log_mean)
        averaged = log_mean + bend + np.minimum(variance, 1) / 2 * (1 - odds) / (1 + odds)
        score, information = score_and_information(panel.units, panel.sold_out, averaged, dispersion)
        steepness = own * (1 + shape * lost)
        by_shape = own * lost - steepness * (log_share + terms[DRIFT] * panel.age)
        columns = [ones, -own * lost, ones, -own * lost, by_shape, -steepness * panel.age, buy, panel.signal]
        slopes = np.concatenate([np.stack(columns, axis=-1), hats], axis=-1)
        beliefs = precision @ (centre - terms), precision
        beliefs = _pinned(terms, beliefs, tested) if tested else beliefs
        weights = row_weights(panel.units, panel.sold_out, log_mean, dispersion, count >= FIRST_STEPS)
        score, information = score * weights * panel.seen, information * weights * panel.seen
        # This correction stops the fit from favouring terms under which the items' own elasticities absorb
        # the most noise.
        correction = np.zeros((len(item), slopes.shape[-1]))
        correction[:, CURVED] = -((information * with_elasticity)[:, None] @ slopes[..., CURVED])[:, 0]
        step = newton_step(effects, item, score, information, slopes, covariance, spread, beliefs, correction)
        net = slopes[..., :2] - step.pull[:, None]
        with_effects = net @ step.item_covariance[item]
        with_elasticity = with_effects[..., 1]  # the covariance of log demand and log elasticity
        variance = (with_effects * net).sum(axis=-1) + step.local_variance[:, None]
        bend = slopes[..., 1] * step.item_covariance[item, 1, 1:] / 2
        effects = Effects(effects.item + step.move.item, effects.local + step.move.local)
        terms = terms + step.terms
        if count < 3:  # the spreads are estimated only after the effects have settled
            continue
        before = np.r_[np.sqrt(np.diag(covariance)), spread, dispersion]
        covariance, spread = _next_spreads(effects, step, item)
        dispersion = _next_dispersion(panel, weights, log_mean, variance, dispersion)
        change = np.r_[np.sqrt(np.diag(covariance)), spread, dispersion] - before
        if converged := bool(max(np.abs(change).max(), np.abs(step.terms).max()) < 1e-3):
            break
    wander = _wander(panel, score, information)
    return Estimate(terms, step.terms_covariance, covariance, spread, dispersion, converged, wander)
