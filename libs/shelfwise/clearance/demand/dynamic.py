"""The default estimator: Poisson counts around a level that drifts separately for each article.

    log rate = equation 1 without its lagged term + the clearance's own lift + ageing of the price + saturation
               + the group's transient shock + the article's level, drift, noise and own price response

The drift carries the persistence that the paper models with a lag, so a cut has the same elasticity in its
first week as later. The likelihood conditions on everything that the retailer saw before choosing a price, so
deep cuts on slow sellers do not bias the elasticity. Purchase quantity sets the prior mean of an article's
level, so the two are not collinear. The posterior is approximated by a normal distribution, found by iterated
generalised least squares.

Merchants may also know what the sales do not yet show. So the moves of price tests have a term of their own, the
`correction`: planned prices act through the elasticity alone, and random moves through the two together. That sum is
the response to a price that we set.

No one week of an article can move the fit far. One whose sales are far from what all the other weeks predict gets
extra variance, and one whose markdown is far from all others is left out.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.demand.panel import Panel
from shelfwise.clearance.demand.response import UNCORRECTED, Belief, Outlook, Response, bend
from shelfwise.influence import LIMIT, SPARE_UNITS, capped, deviance, isolated

# Each term's prior mean and standard deviation, and how far it may move from one season to the next.
PRIORS = {
    "level": (0.0, 10.0, 0.5),
    "purchase": (0.7, 0.5, 0.0),
    "age": (-0.03, 0.04, 0.01),
    "lift": (0.1, 0.25, 0.1),
    "opening": (0.1, 0.25, 0.1),
    "ageing": (-0.05, 0.1, 0.01),
    "broken": (0.2, 0.25, 0.05),
    # Shoppers with reservation prices give from -1 to -3, and a constant elasticity gives 0.
    "bend": (-0.8, 1.3, 0.1),
    "correction": (np.nan, np.nan, 0.0),
    "elasticity": (np.nan, np.nan, 0.15),
}
LIMITS = {"ageing": (-np.inf, 0.0), "broken": (0.0, 1.0), "bend": (-np.inf, 0.0)}
MEAN, ERROR, CHANGE = np.array(list(PRIORS.values())).T
LEVEL_SPREAD, RESPONSE_SPREAD, SHOCK_SPREAD = 0.7, 0.25, 0.12
BEND_POWER = 1.5
SHOCK_KEPT = 0.5  # the autocorrelation of the group's shock from week to week
# The pair with the highest marginal likelihood is used.
DRIFTS, NOISES = (0.03, 0.07, 0.14, 0.28), (0.04, 0.1, 0.2, 0.4)
STEADY = 5  # how many of PRIORS, from the first, are `_steady_terms`
ROUNDS = 7
LONE_DISCOUNT = 0.75  # in log price: a little over twice, or under half, that of any other week
POISSON = 1e-6  # a dispersion too small to matter
IGNORED = 1e8  # a variance at which a week has no weight


@dataclass(frozen=True)
class Posterior:
    """A normal posterior for the terms of PRIORS, with the standard deviations of drift, noise and article levels."""

    mean: FloatArray
    covariance: FloatArray
    drift: float = 0.07
    noise: float = 0.1
    spread: float = LEVEL_SPREAD
    power: float = BEND_POWER

    def next_season(self) -> "Posterior":
        return replace(self, covariance=self.covariance + np.diag(CHANGE**2))

    def response(self) -> Response:
        """Return the posterior mode within LIMITS.

        When a term is held at a limit, those correlated with it move too.
        """
        low, high = np.array([LIMITS.get(name, (-np.inf, np.inf)) for name in PRIORS]).T
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
        best = lsq_linear(whiten, whiten @ self.mean, (low, high), method="bvls").x
        terms = dict(zip(PRIORS, map(float, np.clip(best, low, high)), strict=True))
        terms |= {"lag": 0.0, "drift": self.drift, "noise": self.noise, "spread": self.spread}
        terms["bend_power"] = self.power
        terms["elasticity"] += terms["correction"]
        ageing, bent, correction = (list(PRIORS).index(name) for name in ("ageing", "bend", "correction"))
        errors, error = np.diag(self.covariance) ** 0.5, float(self.covariance[-2:, -2:].sum() ** 0.5)
        return Response(
            terms | {"smearing": float(np.exp(self.noise**2 / 2))},
            error,
            float(errors[bent]),
            float(self.covariance[bent, -2:].sum() / (errors[bent] * error)),
            float(errors[ageing]),
            float(errors[correction]),
        )

    def plain(self) -> Belief:
        """The elasticity that the planned prices show."""
        response = self.response()
        return Belief(response.lasting - response.correction, float(self.covariance[-1, -1] ** 0.5))


@dataclass(frozen=True)
class _Solution:
    mean: FloatArray  # the terms, then each week's shock
    covariance: FloatArray
    precision: FloatArray  # (article, week, week) of the working observations
    surprise: FloatArray  # (article, week) precision times residual
    sharpness: FloatArray  # (article, week) the precision of each observation given all the others
    evidence: float  # log marginal likelihood, less a constant


def first_belief(elasticity: Belief, correction: Belief = UNCORRECTED) -> Posterior:
    """Return the prior for the first season, which is PRIORS with the given elasticity and correction."""
    errors = np.r_[ERROR[:-2], correction.error, elasticity.error]
    return Posterior(np.r_[MEAN[:-2], correction.mean, elasticity.mean], np.diag(errors**2))


def _fading(kept: float, weeks: IntArray, others: IntArray) -> FloatArray:
    return kept ** np.abs(weeks[:, None] - others).astype(float)


def _purchase(panel: Panel) -> FloatArray:
    """(article,) log C, with a lone large purchase brought near the others."""
    return np.log(capped(np.exp(panel.purchase)))


def _lone_prices(panel: Panel) -> BoolArray:
    """Flag the week (article, week) whose price has such leverage that the fit would bend to explain it."""
    lone = np.zeros(panel.seen.shape, dtype=bool)
    lone[panel.seen] = isolated(panel.discount[panel.seen], LONE_DISCOUNT)
    return lone


def _steady_terms(panel: Panel, weeks: IntArray) -> list[FloatArray]:
    """Return the regressors that do not depend on prices. The opening week's extra demand halves every week."""
    opening = (weeks >= 1) * 0.5 ** np.maximum(weeks - 1, 0)
    return list(
        np.broadcast_arrays(1.0, _purchase(panel)[:, None], panel.age(weeks), 1.0 * (weeks >= 1), opening)
    )


def _walked(panel: Panel, weeks: IntArray) -> FloatArray:
    """(article, week) weeks since each article was first seen; none for one that has not been."""
    first = np.where(panel.seen, panel.weeks, np.inf).min(axis=1, initial=np.inf)
    return np.maximum(weeks - first[:, None], 0)


def _kernel(panel: Panel, weeks: IntArray, discount: FloatArray, spread: float, drift: float) -> FloatArray:
    """Return the covariance (article, week, panel week) of an article's persistent deviations from its group."""
    own_response = RESPONSE_SPREAD**2 * discount[:, :, None] * panel.discount[:, None, :]
    # The drift is a random walk. A mean-reverting drift would expect slow sellers to recover by themselves,
    # and so underestimate the effect of their cuts.
    walked = np.minimum(_walked(panel, weeks)[:, :, None], _walked(panel, panel.weeks)[:, None, :])
    return spread**2 + drift**2 * walked + own_response


def _solve(
    panel: Panel, prior: Posterior, working: FloatArray, variance: FloatArray, drift: float, noise: float
) -> _Solution:
    """Solve the linear mixed model for the working log rates, which are observed with the given `variance`."""
    count, terms = len(panel.weeks), len(PRIORS)
    regressors = [
        *_steady_terms(panel, panel.weeks),
        panel.price_age,
        panel.depth,
        bend(panel.discount, prior.power),
        panel.moved,
        panel.discount,
    ]
    shocks = np.broadcast_to(np.eye(count), (len(panel.ids), count, count))
    design = np.concatenate([np.stack(regressors, axis=-1), shocks], axis=-1)
    both = panel.seen[:, :, None] & panel.seen[:, None, :]
    covariance = both * _kernel(panel, panel.weeks, panel.discount, prior.spread, drift)
    covariance += np.where(panel.seen, variance + noise**2, 1)[:, :, None] * np.eye(count)
    precision = np.linalg.inv(covariance) * both
    shock = SHOCK_SPREAD**2 * _fading(SHOCK_KEPT, panel.weeks, panel.weeks)
    residual = working - design[..., :terms] @ prior.mean
    weighted = (precision @ design).reshape(-1, terms + count)
    information = weighted.T @ design.reshape(weighted.shape) + np.linalg.inv(
        block_diag(prior.covariance, shock)
    )
    uncertainty = np.linalg.inv(information)
    step = uncertainty @ (weighted.T @ residual.ravel())
    surprise = (precision @ (residual - design @ step)[..., None])[..., 0]
    size = np.linalg.slogdet(covariance)[1].sum() + np.linalg.slogdet(information)[1]
    evidence = -0.5 * float((surprise * residual).sum() + size)
    leverage = ((weighted @ uncertainty) * weighted).sum(axis=1).reshape(surprise.shape)
    sharpness = np.einsum("aww->aw", precision) - leverage
    mean = np.r_[prior.mean, np.zeros(count)] + step
    return _Solution(mean, uncertainty, precision, surprise, sharpness, evidence)


def _extra_variance(
    panel: Panel, solution: _Solution, working: FloatArray, counting: FloatArray, extra: FloatArray
) -> FloatArray:
    """Return the variance (article, week) to add to weeks over LIMIT deviations from what the others predict.

    It grows with the sixth power of the residual, so a grossly wrong week has less pull than a doubtful one.
    `solution` was found with the Poisson variance `counting` plus `extra`.
    """
    total = 1 / np.where(panel.seen, np.maximum(solution.sharpness, 1e-12), 1)
    miss, usual = solution.surprise * total, np.maximum(total - extra, counting)
    # A slow seller's working residual is skewed, so a week must be as surprising as a Poisson count too.
    predicted = np.where(panel.seen, panel.exposure, 1) * np.exp(np.clip(working - miss, -30, 30))
    as_count = deviance(panel.units, predicted, POISSON)
    excess = np.minimum(miss**2 / usual, as_count) / LIMIT**2
    # One wrong week makes its neighbours look wrong, so each article gains one suspect at a time.
    fresh = np.where(extra > 0, 0, excess)
    suspect = panel.seen & ((extra > 0) | (fresh == fresh.max(axis=1, keepdims=True)))
    return np.where(suspect, np.clip(usual * (excess**3 - 1), 0, IGNORED), 0)


def _fit(panel: Panel, prior: Posterior, choose: bool) -> tuple[_Solution, float, float]:
    """Iterate `_solve` to fit the Poisson model, and return the solution with its drift and noise.

    With `choose`, those two maximise the marginal likelihood. Otherwise they are the prior's.
    """
    exposure = np.where(panel.seen, panel.exposure, 1)
    log_rate, doubt = np.log((panel.units + 0.5) / exposure), np.zeros(exposure.shape)
    drift, noise = prior.drift, prior.noise
    lone = _lone_prices(panel)
    extra = np.where(lone, IGNORED, 0.0)
    for turn in range(ROUNDS):
        expected = np.where(panel.seen, np.maximum(exposure * np.exp(log_rate + doubt / 2), 1e-6), 1)
        working, variance = log_rate + panel.units / expected - 1, 1 / expected + extra
        if choose and turn == 2:
            options = list(product(DRIFTS, NOISES))
            evidence = [_solve(panel, prior, working, variance, *option).evidence for option in options]
            drift, noise = options[int(np.argmax(evidence))]
        solution = _solve(panel, prior, working, variance, drift, noise)
        # The extra variance is part of the week's own rate, so the fitted rate follows a suspect week's sales.
        counting = 1 / expected
        log_rate = log_rate + np.clip(working - counting * solution.surprise - log_rate, -2, 2)
        doubt = np.clip(counting - counting**2 * np.einsum("aww->aw", solution.precision), 0, 2)
        extra = np.where(lone, IGNORED, _extra_variance(panel, solution, working, counting, extra))
    return solution, drift, noise


def _level_spread(panel: Panel) -> float:
    """Estimate the standard deviation of articles' log rates around what their purchase quantities predict.

    It is shrunk towards LEVEL_SPREAD, which matters for small groups.
    """
    seen = panel.seen.any(axis=1)
    article = np.nonzero(panel.seen)[0]
    sold = np.bincount(article, capped(panel.units[panel.seen], article, SPARE_UNITS), len(panel.ids))
    level = np.log((sold[seen] + 0.5) / panel.exposure.sum(axis=1)[seen])
    design = np.column_stack([np.ones(len(level)), _purchase(panel)[seen]])
    misfit = level - design @ np.linalg.lstsq(design, level)[0]
    return float(np.sqrt((misfit @ misfit + 5 * LEVEL_SPREAD**2) / (len(level) + 3)))


def learn(prior: Posterior, panel: Panel) -> Posterior:
    """Update the posterior with one more season, which may be incomplete."""
    if not panel.seen.any():
        return prior
    prior = replace(prior, spread=_level_spread(panel))
    solution, drift, noise = _fit(panel, prior, choose=True)
    terms = len(PRIORS)
    return Posterior(solution.mean[:terms], solution.covariance[:terms, :terms], drift, noise, prior.spread)


def outlook(response: Response, panel: Panel, weeks: IntArray) -> Outlook:
    """Each article's level in the coming `weeks`, given the group's response and the panel's latest sales."""
    correction = response.correction
    terms = response.terms | {
        "correction": correction,
        "elasticity": response.terms["elasticity"] - correction,
    }
    free = np.where(np.isin(list(PRIORS), ("level", "lift")), CHANGE, 1e-4)
    prior = Posterior(
        np.array([terms[name] for name in PRIORS]),
        np.diag(free**2),
        terms["drift"],
        terms["noise"],
        terms["spread"],
        response.power,
    )
    steady = np.stack(_steady_terms(panel, weeks), axis=-1)
    # An article's own price response has been observed only at its present markdown, so it is evaluated
    # there.
    discount = np.repeat(panel.latest(panel.discount)[:, None], len(weeks), axis=1)
    doubt = prior.spread**2 + prior.drift**2 * _walked(panel, weeks) + (RESPONSE_SPREAD * discount) ** 2
    base = steady @ prior.mean[:STEADY]
    if panel.seen.any():
        solution = _fit(panel, prior, choose=False)[0]
        kernel = _kernel(panel, weeks, discount, prior.spread, prior.drift)
        shock = solution.mean[-1] * _fading(SHOCK_KEPT, weeks, panel.weeks[-1:])[:, 0]
        base = steady @ solution.mean[:STEADY] + shock + (kernel @ solution.surprise[..., None])[..., 0]
        doubt = doubt - ((kernel @ solution.precision) * kernel).sum(axis=-1)
    # What the merchants knew when they made their cuts stays true, whatever the price from now on.
    known = correction * panel.latest(panel.moved - panel.discount)
    return Outlook(base + doubt / 2 + known[:, None], np.zeros(len(panel.ids)), np.maximum(doubt[:, 0], 0))
