"""The uncertainty in a fit's price response, and the prices that must stay for lack of evidence."""

import numpy as np
from scipy.special import expit

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.demand.estimate import ALL_SLOPES, Design, Estimate, zone_terms
from shelfwise.omnichannel.demand.panel import Panel, mean_where
from shelfwise.omnichannel.demand.terms import Term

LEAST_VARIATION = 0.005  # a price that varies by less than this share of its mean varies only by rounding


def elasticities_with_errors(
    panel: Panel, fit: Estimate, terms: list[Term]
) -> tuple[list[str], FloatArray, FloatArray]:
    """Return the drivers' names, the elasticities at mean prices, and their standard errors by the delta method.

    A driver is a channel's price or a competitor's price. Both arrays are (zone, channel, driver).
    """
    channels, count = len(panel.channels), len(fit.product)
    rivals = [name for name in panel.drivers if name.startswith("competitor_")]
    places = [
        (channels + 1 + at, panel.channels.index(channel), rivals.index(name))
        for at, (name, channel, _) in enumerate(terms)
        if name in rivals
    ]

    def moved_by(move: FloatArray) -> FloatArray:
        product = fit.product + move[:count]
        multiple, mix, share = zone_terms(product, fit.zone + move[count:], channels)
        passed_on = np.eye(channels) - (share[:, None] * mix)[:, None]
        pulls = np.zeros((channels, len(rivals)))
        for parameter, channel, rival in places:
            pulls[channel, rival] = product[parameter]
        return np.concatenate(
            [passed_on * (multiple * product[:channels])[:, None], passed_on @ pulls], axis=2
        )

    moves = 1e-6 * np.eye(fit.covariance.shape[1])
    value = moved_by(0 * moves[0])
    gradient = np.stack([moved_by(move) - value for move in moves], axis=-1) / 1e-6
    variance = (gradient @ fit.covariance[:, None] * gradient).sum(-1)
    return [*panel.channels, *rivals], value, np.sqrt(np.maximum(variance, 0))


def error_inflation(panel: Panel, fit: Estimate) -> float:
    """Return the factor that corrects standard errors for autocorrelation in a zone's residuals and prices."""
    linear, square = fit.dispersion[..., None]
    deviation = np.sqrt(fit.expected * (linear + square * fit.expected))
    errors = panel.on_sale * (panel.units - fit.expected) / deviation
    memory = np.clip((errors[..., 1:] * errors[..., :-1]).sum() / max((errors**2).sum(), 1e-9), 0, 0.9)
    return float(np.sqrt((1 + memory) / (1 - memory)))


def reasons_to_hold(
    panel: Panel, design: Design, fit: Estimate, own: FloatArray, error: FloatArray, least: float
) -> np.ndarray:
    """Return the reason why each price must stay, or None, (zone, channel).

    `own` and `error` are the own-price elasticity and its standard error. `least` is `min_evidence`.
    """
    holds = np.full(own.shape, None, dtype=object)
    varied = np.sqrt(mean_where(design.price**2, panel.on_sale)) > LEAST_VARIATION
    evidence = -own / np.maximum(error, 1e-9)
    channels, inflation = len(panel.channels), error_inflation(panel, fit)
    for at, channel in enumerate(panel.channels):
        # The slope and the buying share are poorly identified apart, so the test is on the typical
        # elasticity, which combines them.
        sold = panel.units[:, at].sum() / panel.units.sum()
        share, pair = expit(fit.product[channels]), np.ix_([at, channels], [at, channels])
        gradient = np.array([1 - sold * share, -fit.product[at] * sold * share * (1 - share)])
        typical = fit.product[at] * gradient[0]
        doubt = inflation * np.sqrt(gradient @ fit.covariance[0][pair] @ gradient)
        if not fit.converged:
            holds[:, at] = "The demand model did not converge, so its price response is not trusted."
        elif not varied[:, at].any():
            holds[:, at] = f"The {channel} price has hardly varied, so the data shows no price response."
        elif -typical <= least * doubt:
            holds[:, at] = (
                f"The data shows no clear price response in the {channel} channel: "
                f"elasticity {typical:.2f}, with a standard error of {doubt:.2f}."
            )
        elif panel.zoned[at]:  # weak evidence in one zone must not hold a price that all zones share
            holds[evidence[:, at] < least / 3, at] = (
                "The data shows no clear price response in this zone's stores."
            )
    return holds


def slope_errors(fit: Estimate, channels: int) -> FloatArray:
    """Return the standard errors of the zones' slopes, (zone, channel), before scaling by each zone's multiple."""
    gradient, each = np.zeros((channels, fit.covariance.shape[1])), np.arange(channels)
    gradient[each, each] = 1
    gradient[each, len(fit.product) + channels + each] = gradient[:, ALL_SLOPES] = fit.product[:channels]
    return np.sqrt(np.abs((gradient @ fit.covariance * gradient).sum(-1)))
