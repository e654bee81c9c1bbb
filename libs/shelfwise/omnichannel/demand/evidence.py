"""How well a product's price response is known: draws of it, its elasticities, and how far each price may move."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.demand.estimate import CONVERGED, Estimate
from shelfwise.omnichannel.demand.priors import MOST_SHARING, prior_of
from shelfwise.omnichannel.demand.product_fit import SLOPE, ProductFit

DRAWS = 128  # in pairs of opposite sign, so that their mean is the estimate
LEAST_VARIATION = 0.005  # a price that varies by less than this share of its mean varies only by rounding
ASSUMED = 0.8  # an elasticity whose doubt is over this share of the prior's is assumed, not observed
WRONG_SIGN = 3.0  # standard errors, from which sales that rise with the price are no accident
UNSHARED = 0.5  # the prior odds that a category's products share no shoppers at all
COMMON = (
    0.3  # the share of an elasticity's variance that all categories have in common, as they have the model
)


def normal_draws(rng: np.random.Generator, rows: int) -> FloatArray:
    """(row, draw) standard normals. Each row has every quantile once, and draws 2k and 2k + 1 are opposite."""
    half = ndtri(0.5 + (np.arange(DRAWS // 2) + 0.5) / DRAWS)
    drawn = rng.permuted(np.tile(half, (rows, 1)), axis=1) * rng.choice([-1, 1], (rows, len(half)))
    return np.stack([drawn, -drawn], axis=-1).reshape(rows, DRAWS)


def _root(covariance: FloatArray) -> FloatArray:
    """A triangular square root, so that the first draw moves the first parameter: the elasticity."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    repaired = (vectors * values.clip(0)) @ vectors.T
    return np.linalg.cholesky(repaired + 1e-10 * np.eye(len(values)))


def category_draws(found: Estimate, rng: np.random.Generator) -> FloatArray:
    """(parameter, draw) deviations of the category's values."""
    normals = normal_draws(rng, len(found.mean))
    normals[0] = (
        np.sqrt(COMMON) * normal_draws(np.random.default_rng(0), 1)[0] + np.sqrt(1 - COMMON) * normals[0]
    )
    return _root(found.covariance) @ normals


@dataclass(frozen=True)
class Response:
    """One product's price response, at the estimate and in each draw."""

    elasticity: FloatArray  # (channel,), as a positive number
    elasticities: FloatArray  # (channel, draw)
    sensitivity: FloatArray  # (channel,) of the attraction, as a positive number
    sensitivities: FloatArray  # (channel, draw)
    buying: float
    buyings: FloatArray  # (draw,)
    sharing: float
    sharings: FloatArray  # (draw,)
    bends: FloatArray  # (draw,)
    errors: FloatArray  # (parameter,)


def response_of(found: Estimate, number: int, shared: FloatArray, rng: np.random.Generator) -> Response:
    """`shared` are the category's draws."""
    layout, product = found.layout, found.products[number]
    point = product.parameters[: len(layout.names)]
    own = _root(found.remaining[number]) @ normal_draws(rng, len(point))
    draws = point[:, None] + found.follows[number] @ shared + own
    elasticity, elasticities = (
        layout.elasticities(values, product.panel.channels, product.margin_gap) for values in (point, draws)
    )
    buying, buyings = expit(point[layout["buying"]]), expit(draws[layout["buying"]])
    typical = product.typical_mix
    # The data shows the loss to other products, which is the sharing times their elasticity.
    common = max(found.mean[layout["elasticity"]], 0.3)
    # The chance that the products share nothing. Its odds grow by the posterior density at none over the prior's.
    prior, at = prior_of("sharing"), layout["sharing"]
    spread = np.sqrt(max(found.covariance[at, at], 1e-12))
    odds = (
        UNSHARED
        * prior.category
        / spread
        * np.exp(((prior.mean / prior.category) ** 2 - (found.mean[at] / spread) ** 2) / 2)
    )
    none = odds / (odds + max(ndtr(found.mean[at] / spread), 1e-9))
    # The draws below zero are among those of no sharing, so the others are spread over what remains.
    share = (ndtr(shared[at] / spread) - none).clip(0) / max(1 - none, 1e-9)
    below = ndtr(-found.mean[at] / spread)
    sharings = np.where(
        share > 0, found.mean[at] + spread * ndtri((below + share * (1 - below)).clip(1e-9, 1 - 1e-9)), 0
    )
    sharings = sharings / np.maximum(1 + shared[layout["elasticity"]] / common, 0.3) * layout.shared
    return Response(
        elasticity,
        elasticities,
        elasticity.clip(0) / (1 - buying * typical),
        elasticities.clip(0) / (1 - buyings * typical[:, None]),
        float(buying),
        buyings,
        float(sharings.clip(0, MOST_SHARING).mean()),
        sharings.clip(0, MOST_SHARING),
        draws[layout["bend"]],
        np.sqrt(np.diag(found.covariance_of(number)).clip(0)),
    )


def zone_errors(found: Estimate, product: ProductFit) -> FloatArray:
    """(zone, channel) standard errors of the cells' multiples of the product's sensitivity."""
    return np.sqrt(product.own_error[..., SLOPE] ** 2 + found.spreads.zone_doubt[product.places, None])


def _prior_doubt() -> float:
    prior = prior_of("elasticity")
    return float(np.hypot(prior.category, prior.product))


def how_known(product: ProductFit, response: Response) -> str:
    """Whether the response is tested, observed or assumed."""
    if response.elasticities.std(axis=1).min() > ASSUMED * _prior_doubt():
        return "assumed"
    # With fewer moves than this, the estimate still rests on the merchants' own.
    moves = np.count_nonzero(np.diff(product.panel.test, axis=-1))
    return "tested" if moves >= 8 else "observed"


def limits(found: Estimate, number: int, response: Response, least: float) -> tuple[np.ndarray, FloatArray]:
    """Why each price must stay, or None; and the share of the largest step that it may take. Both are (zone, channel).

    A channel holds until its elasticity is `least` standard errors from zero, and has the whole step at twice that.
    """
    product = found.products[number]
    panel, doubt = product.panel, response.elasticities.std(axis=1)
    holds = np.full(product.mean_price.shape, None, dtype=object)
    ratio = np.where(panel.on_sale, panel.regular / product.mean_price[..., None] - 1, 0)
    varied = np.sqrt((ratio**2).sum(-1) / np.maximum(panel.on_sale.sum(-1), 1)) > LEAST_VARIATION
    doubt = np.maximum(doubt**-2.0 - _prior_doubt() ** -2, 1e-2) ** -0.5  # the prior is no evidence
    evidence = response.elasticity / doubt
    for at, channel in enumerate(panel.channels):
        if found.moves[number] > CONVERGED:
            holds[:, at] = "The demand model did not converge, so its price response is not trusted."
        elif not varied[:, at].any() and not (found.layout.shared and evidence[at] > least):
            holds[:, at] = (
                f"The regular {channel} price has hardly varied, so the data shows no price response."
            )
        elif evidence[at] < -max(least, WRONG_SIGN):
            holds[:, at] = (
                f"The {channel} price response has the wrong sign: elasticity {-response.elasticity[at]:+.2f}, "
                f"with a standard error of {doubt[at]:.2f}. Prices were probably raised when demand was strong. "
                "Run a price test and give price_test, or give each week's unit_cost."
            )
        elif evidence[at] <= least:
            holds[:, at] = (
                f"The data shows no clear price response in the {channel} channel: "
                f"elasticity {-response.elasticity[at]:.2f}, with a standard error of {doubt[at]:.2f}."
            )
    return holds, np.broadcast_to(np.clip(evidence / max(least, 1e-9) - 1, 0, 1), holds.shape)


def elasticity_table(found: Estimate, product: ProductFit, response: Response) -> pd.DataFrame:
    """Own, cross-channel and competitor elasticities at the mean prices, with other products' prices fixed."""
    panel, layout, mix = product.panel, found.layout, product.mix
    multiple, doubt = 1 + product.own[..., SLOPE], zone_errors(found, product)
    # (zone, channel, driver, draw), with the estimate first
    sensitivities = np.c_[response.sensitivity, response.sensitivities]
    buyings = np.r_[response.buying, response.buyings]
    passed_on = np.eye(len(panel.channels))[..., None] - mix[:, None, :, None] * buyings
    values = -passed_on * multiple[:, None, :, None] * sensitivities
    value = values[..., 0]
    error = np.hypot(values[..., 1:].std(-1), value * (doubt / multiple)[:, None])
    exists = panel.on_sale.sum(-1) > 0
    rows = [
        (
            panel.zones[z],
            panel.channels[c],
            panel.channels[d],
            "own" if c == d else "cross",
            value[z, c, d],
            error[z, c, d],
        )
        for z, c, d in np.argwhere(exists[..., None] & exists[:, None])
    ]
    for name, prices in panel.drivers.items():
        if name.startswith("competitor_"):
            for z, c in np.argwhere(exists & ~np.isnan(prices).all(-1)):
                at = layout[f"{name}@{panel.channels[c]}"]
                rows.append(
                    (
                        panel.zones[z],
                        panel.channels[c],
                        name,
                        "competitor",
                        product.parameters[at],
                        response.errors[at],
                    )
                )
    return pd.DataFrame(
        rows, columns=["zone_id", "channel", "driver", "kind", "elasticity", "standard_error"]
    )
