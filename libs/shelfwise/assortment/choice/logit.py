"""The multinomial logit, which is both an alternative to the preference lists and blended with them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.choice.observations import log_likelihood


@dataclass(frozen=True)
class Logit:
    """A fitted logit.

    A product's utility is its constant plus coefficients times covariates, and no purchase has 0.
    """

    constants: FloatArray  # (product,)
    coefficients: FloatArray  # (covariate,)
    log_likelihood: float
    converged: bool

    @property
    def attraction(self) -> FloatArray:
        return np.exp(self.constants)


def logit_probabilities(attraction: FloatArray, offered: BoolArray, may_leave: bool = True) -> FloatArray:
    """Choice probabilities, (set, option), for attractions (product,) or (set, product)."""
    weights = np.column_stack([attraction * offered, np.full(len(offered), float(may_leave))])
    return weights / weights.sum(axis=1, keepdims=True)


def fit_logit(
    offered: BoolArray,
    counts: FloatArray,
    covariates: FloatArray | None = None,
    *,
    may_leave: bool = True,
    shrinkage: float = 0.25,
) -> Logit:
    """Maximum likelihood on offer sets (set, product), choices (set, option) and covariates.

    Covariates are (set, product, covariate). `shrinkage` is the precision of a normal prior that draws the
    constants towards their mean, so that a product nobody has bought yet keeps a small chance.
    """
    products = offered.shape[1]
    features = np.zeros((*offered.shape, 0)) if covariates is None else covariates
    visits, bought = counts.sum(axis=1), counts[:, :-1].sum(axis=0)
    # Each parameter is scaled by its approximate standard error, to condition the search.
    spread = features.std(axis=(0, 1)) * np.sqrt(visits.sum()) if features.size else np.empty(0)
    scale = np.concatenate([np.sqrt(bought + 1), np.maximum(spread, 1e-9)])

    def probabilities(values: FloatArray) -> FloatArray:
        utility = values[:products] + (features @ values[products:] if features.size else 0)
        return logit_probabilities(np.exp(np.clip(utility, -200, 200)), offered, may_leave)

    def loss(scaled: FloatArray) -> tuple[float, FloatArray]:
        values = scaled / scale
        predicted = probabilities(values)
        excess = (visits[:, None] * predicted - counts)[:, :-1]
        centred = values[:products] - values[:products].mean()
        slope = np.concatenate([excess.sum(axis=0) + shrinkage * centred, np.tensordot(excess, features)])
        return shrinkage / 2 * centred @ centred - log_likelihood(counts, predicted), slope / scale

    start = np.zeros(len(scale))
    start[:products] = np.log((bought + 0.5) / ((counts[:, -1] if may_leave else visits) @ offered + 1))
    found = minimize(loss, start * scale, jac=True, method="L-BFGS-B", options={"ftol": 1e-12, "gtol": 1e-4})
    values = found.x / scale
    converged = bool(np.abs(found.jac).max() < 1e-2)
    return Logit(
        values[:products], values[products:], log_likelihood(counts, probabilities(values)), converged
    )
