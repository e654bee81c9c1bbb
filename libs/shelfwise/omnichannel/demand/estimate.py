"""Fitting the attraction model to all of a product's zones at once, by penalised quasi-likelihood.

Equation 4.2 is reparametrised to separate the level of sales, which the data identifies well, from the market
size, which it barely identifies:

    units = exp(level + calendar + shock) * r / (1 - share + share * sum over channels of mix * r)

`r` is a channel's attraction relative to that at its mean price, `mix` is the channels' shares of exp(level),
and `share` is the part of the market that buys. Market size is then the sum of exp(level) divided by `share`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.attraction import Form

ALL_SLOPES, SHARE, TREND = -3, -2, -1  # the last three of a zone's parameters
MAX_ITERATIONS = 60
# Variances are re-estimated up to this iteration, and then fixed so that the objective stops changing.
TUNING_ITERATIONS = 7
SLOPE_SD, SHARE_MEAN, SHARE_SD = 5.0, -0.5, 1.0  # the slope's prior is centred on no response
LEAST_ATTRACTION = 0.02  # keeps the linear form's logarithm finite


@dataclass(frozen=True)
class Design:
    """The data and priors of one product's fit.

    The product's parameters are, in order: a price slope for each channel, the log-odds of the buying share,
    the coefficients of `pull`, and those of `size`. A zone's parameters are a level for each channel, and
    then its deviations from the product: in each channel's log slope, in all log slopes together, in the
    share's log-odds, and in trend.
    """

    form: Form
    units: FloatArray  # (zone, channel, week)
    on_sale: BoolArray  # (zone, channel, week)
    price: FloatArray  # (zone, channel, week), relative to the cell's mean: a logarithm for the power form
    pull: FloatArray  # (zone, channel, week, term), in the attraction
    size: FloatArray  # (week, term), in the market size; trend is first
    term_sd: FloatArray  # (pull and size term,), of the priors
    positive: BoolArray  # (pull and size term,)


@dataclass(frozen=True)
class Estimate:
    """The posterior mode and its covariance. Parameters are in the order that `Design` gives."""

    product: FloatArray  # (product parameter,)
    zone: FloatArray  # (zone, zone parameter)
    covariance: FloatArray  # (zone, parameter, parameter), the product's followed by the zone's
    expected: FloatArray  # (zone, channel, week) units, with the weekly shocks
    shocks: FloatArray  # (channel, week)
    dispersion: FloatArray  # (2, channel): variance is [0] * mean + [1] * mean ** 2
    converged: bool
    iterations: int


def zone_terms(product: FloatArray, zone: FloatArray, channels: int) -> tuple[FloatArray, ...]:
    """Each zone's slope as a multiple of the product's (zone, channel), mix (zone, channel) and share (zone,)."""
    level = np.exp(zone[:, :channels])
    multiple = np.exp(zone[:, channels : 2 * channels] + zone[:, [ALL_SLOPES]])
    return multiple, level / level.sum(1, keepdims=True), expit(product[channels] + zone[:, SHARE])


def _expected(
    design: Design, product: FloatArray, zone: FloatArray, shocks: FloatArray, derivatives: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Expected units, and if asked the (zone, channel, week, parameter) derivatives of their logarithm."""
    channels, pulls = len(shocks), design.pull.shape[-1]
    multiple, mix, share = zone_terms(product, zone, channels)
    share, mix = share[:, None, None], mix[..., None]
    price = multiple[..., None] * design.price
    utility = product[:channels, None] * price + design.pull @ product[channels + 1 :][:pulls]
    if design.form == "linear":
        relative = np.maximum(1 + utility, LEAST_ATTRACTION)
        gain = (relative > LEAST_ATTRACTION) / relative
    else:
        relative, gain = np.exp(np.clip(utility, -20, 20)), np.ones_like(utility)
    offered = relative * design.on_sale
    mean = (mix * offered).sum(1, keepdims=True)
    total = 1 + share * (mean - 1)
    calendar = design.size @ product[channels + 1 + pulls :] + zone[:, [TREND]] * design.size[:, 0]
    expected = np.exp(zone[:, :channels, None] + calendar[:, None] + shocks) * relative / total
    if not derivatives:
        return expected, np.empty(0)

    own, taken = np.eye(channels)[:, None], share * mix * offered / total
    by_slope = (own - taken.transpose(0, 2, 1)[:, None]) * (gain * price).transpose(0, 2, 1)[:, None]
    by_multiple = by_slope * product[:channels]
    by_share = (-share * (1 - share) * (mean - 1) / total)[..., None]
    by_level = own - (share * mix * (offered - mean) / total).transpose(0, 2, 1)[:, None]
    pull = design.pull * gain[..., None]
    by_pull = pull - np.einsum("zct,zctk->ztk", taken, pull)[:, None]
    of_zone = [by_level, by_multiple, by_multiple.sum(-1, keepdims=True), by_share, design.size[:, :1]]
    blocks = [by_slope, by_share, by_pull, design.size, *of_zone]
    return expected, np.concatenate(
        [np.broadcast_to(b, (*price.shape, b.shape[-1])) for b in blocks], axis=-1
    )


def _dispersion(design: Design, expected: FloatArray, previous: FloatArray, fitted: float) -> FloatArray:
    """Regress squared errors on the mean and its square, allowing for the `fitted` degrees of freedom."""
    result = previous.copy()
    inflation = 1 / max(1 - fitted / design.on_sale.sum(), 0.2)
    for channel in range(expected.shape[1]):
        among = design.on_sale[:, channel]
        mean = expected[:, channel][among]
        basis = np.stack([mean, mean**2], axis=1)
        variance = basis @ previous[:, channel]
        basis /= variance[:, None]
        errors = inflation * (design.units[:, channel][among] - mean) ** 2 / variance
        linear = np.clip(np.linalg.lstsq(basis, errors)[0][0], 1, max(errors.sum() / basis[:, 0].sum(), 1))
        square = (errors - linear * basis[:, 0]).sum() / basis[:, 1].sum()
        result[:, channel] = linear, np.clip(square, 1e-4, 10)
    return result


def _shock_precision(between: FloatArray, memory: float, weeks: int) -> FloatArray:
    """Return the precision matrix of shocks that are AR(1) in time and have covariance `between` across channels."""
    in_time = (1 + memory**2) * np.eye(weeks) - memory * (np.eye(weeks, k=1) + np.eye(weeks, k=-1))
    in_time[0, 0] = in_time[-1, -1] = 1
    return np.kron(np.linalg.inv(between), in_time / (1 - memory**2))


def _shock_moments(shocks: FloatArray, covariance: FloatArray) -> tuple[FloatArray, float]:
    """Return the EM update of the shocks' covariance across channels, and of their autocorrelation."""
    channels, weeks = shocks.shape
    second = (covariance + np.outer(shocks, shocks)).reshape(channels, weeks, channels, weeks)
    between = np.einsum("atbt->ab", second) / weeks + 1e-5 * np.eye(channels)
    lagged = np.einsum("atat->", second[:, 1:, :, :-1]) / (weeks - 1)
    return between, float(np.clip(lagged / np.trace(between), 0, 0.95))


def _newton_step(
    jacobian: FloatArray,
    weight: FloatArray,
    score: FloatArray,
    shared_prior: tuple[FloatArray, FloatArray],
    zone_prior: tuple[FloatArray, FloatArray],
) -> tuple[FloatArray, ...]:
    """The normal equations with the zones eliminated, so that work grows only linearly with their number.

    Shared parameters are the product's, then the shocks. Each prior is a precision and a gradient. Returns the
    shared Hessian and gradient, and for the zones their own covariance, step, and response to a shared step.
    """
    zones, count = len(weight), jacobian.shape[-1] - len(zone_prior[0])
    rows = jacobian.reshape(zones, -1, jacobian.shape[-1])
    weight, score = weight.reshape(zones, -1), score.reshape(zones, -1)
    weighted = rows * weight[..., None]
    gram, gradient = rows.transpose(0, 2, 1) @ weighted, (score[:, None] @ rows)[:, 0]
    cross = weighted[..., :count].sum(0)
    hessian = np.block([[gram[:, :count, :count].sum(0), cross.T], [cross, np.diag(weight.sum(0))]])
    shared = np.concatenate([gradient[:, :count].sum(0), score.sum(0)]) + shared_prior[1]
    inverse = np.linalg.inv(gram[:, count:, count:] + np.diag(zone_prior[0])).astype(np.float64)
    link = np.concatenate([gram[:, count:, :count], weighted[..., count:].transpose(0, 2, 1)], axis=2)
    response, step = inverse @ link, (inverse @ (gradient[:, count:] + zone_prior[1])[..., None])[..., 0]
    flat = link.reshape(-1, len(shared))
    hessian += shared_prior[0] - flat.T @ response.reshape(flat.shape)
    return hessian, shared - step.ravel() @ flat, inverse, step, response


def _signed_step(hessian: FloatArray, gradient: FloatArray, at: FloatArray, sign: FloatArray) -> FloatArray:
    """A Newton step in which parameters that would take the wrong sign stop at zero."""
    pinned = (sign * gradient < 0) & (at == 0)
    while True:
        step, free = np.where(pinned, -at, 0), ~pinned
        factor = cho_factor(hessian[free][:, free], check_finite=False)
        step[free] = cho_solve(factor, (gradient - hessian @ step)[free], check_finite=False)
        wrong = sign * (at + step) < 0
        if not wrong.any():
            return step
        pinned |= wrong


def estimate(design: Design) -> Estimate:
    """Fit by Fisher scoring, with empirical Bayes for the variance between zones and for the shocks that they share.

    Without those weekly shocks, one national price seen in forty zones would count as forty independent
    observations.
    """
    zones, channels, weeks = design.units.shape
    count = channels + 1 + len(design.term_sd)
    sign, centre = np.zeros((2, count + channels * weeks))
    sign[:channels], sign[channels + 1 : count], centre[channels] = -1, design.positive, SHARE_MEAN
    shared, zone = centre.copy(), np.zeros((zones, 2 * channels + 3))
    shared[:channels] = -1
    seen = design.on_sale.sum(-1)
    zone[:, :channels] = np.where(seen > 0, np.log((design.units.sum(-1) + 0.1) / np.maximum(seen, 1)), -30)
    zone_centre, zone_sd = zone.copy(), np.array([3.0] * channels + [0.15] * channels + [0.25, 0.3, 0.1])
    usual_sd, tuned = zone_sd.copy(), np.arange(len(zone_sd)) >= channels
    precision = np.diag(np.r_[np.r_[[SLOPE_SD] * channels, SHARE_SD, design.term_sd] ** -2.0, sign[count:]])
    precision[count:, count:] = _shock_precision(0.005 * (np.eye(channels) + 1), 0.5, weeks)
    dispersion = np.array([[1.0], [0.1]]).repeat(channels, axis=1)

    def predict(shared: FloatArray, zone: FloatArray, derivatives: bool = False) -> tuple[FloatArray, ...]:
        return _expected(design, shared[:count], zone, shared[count:].reshape(channels, weeks), derivatives)

    def objective(expected: FloatArray, shared: FloatArray, zone: FloatArray) -> float:
        linear, square = dispersion[..., None]
        spread = np.log(linear + square * expected)
        fit = design.units / linear * (np.log(expected) - spread) - spread / square
        penalty = (shared - centre) @ precision @ (shared - centre)
        penalty += (((zone - zone_centre) / zone_sd) ** 2).sum()
        return float(fit[design.on_sale].sum() - penalty / 2)

    for iteration in range(1, MAX_ITERATIONS + 1):
        expected, jacobian = predict(shared, zone, True)
        scale = design.on_sale / (dispersion[0, :, None] + dispersion[1, :, None] * expected)
        priors = (precision, precision @ (centre - shared)), (zone_sd**-2, (zone_centre - zone) / zone_sd**2)
        hessian, gradient, inverse, alone, response = _newton_step(
            jacobian, scale * expected, scale * (design.units - expected), *priors
        )
        step = _signed_step(hessian, gradient, shared, sign)
        zone_step, before = alone - response @ step, objective(expected, shared, zone)
        longest = min(1, 2 / max(np.abs(step).max(), np.abs(zone_step).max(), 1e-9))
        improvement = 0.0
        for length in longest * 0.5 ** np.arange(12):
            candidate = shared + length * step, zone + length * zone_step
            forecast = predict(*candidate)[0]
            if (after := objective(forecast, *candidate)) >= before:
                (shared, zone), expected, improvement = candidate, forecast, after - before
                break
        if iteration > TUNING_ITERATIONS and improvement < 0.01:
            break
        if 1 < iteration <= TUNING_ITERATIONS:
            covariance = np.linalg.inv(hessian).astype(np.float64)
            known = 1 - np.einsum("zkk->zk", inverse) / zone_sd**2
            fitted = known.sum() + len(shared) - (covariance * precision).sum()
            dispersion = _dispersion(design, expected, dispersion, fitted)
            # MacKay's update. Two pseudo-zones with the usual spread keep it from collapsing to zero when
            # zones are few.
            learnt = np.sqrt(((zone**2).sum(0) + 2 * usual_sd**2) / (known.sum(0) + 2))
            zone_sd = np.where(tuned, np.minimum(learnt, 0.7), zone_sd)
            moments = _shock_moments(shared[count:].reshape(channels, weeks), covariance[count:, count:])
            precision[count:, count:] = _shock_precision(*moments, weeks)

    covariance = np.linalg.inv(hessian).astype(np.float64)
    moves = -response @ covariance
    joint = np.empty((zones, count + zone.shape[1], count + zone.shape[1]))
    joint[:, :count, :count] = covariance[:count, :count]
    joint[:, count:, :count] = moves[..., :count]
    joint[:, :count, count:] = moves[..., :count].transpose(0, 2, 1)
    joint[:, count:, count:] = inverse - moves @ response.transpose(0, 2, 1)
    converged = iteration < MAX_ITERATIONS and bool(step @ hessian @ step < 4)
    shocks = shared[count:].reshape(channels, weeks)
    return Estimate(shared[:count], zone, joint, expected, shocks, dispersion, converged, iteration)
