"""The demand that items would have met had they not sold out (section 2.2)."""

import numpy as np
import pandas as pd
from scipy import sparse

from shelfwise.arrays import FloatArray
from shelfwise.launch.demand.counts import Prior, fit_counts

EARLIEST_HOUR = 0.1  # a sell-out stamped at the very opening still took some time


def ratio_demand(sold: FloatArray, arrived: FloatArray) -> FloatArray:
    """Estimate demand as the paper does: sales divided by the share of demand that had arrived at the sell-out."""
    return sold / arrived


def rate_prior(sold: FloatArray, exposure: FloatArray, peers: pd.Series) -> tuple[FloatArray, float]:
    """Fit a gamma prior for demand within each group of `peers`, and return its mean (style,) and its shape."""
    group, names = pd.factorize(peers, sort=True)
    members = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
    design = sparse.csr_array(sparse.hstack([np.ones((len(group), 1)), members]))
    family = np.r_[-1, np.zeros(len(names), dtype=np.int64)]
    prior = Prior(np.zeros(len(family)), np.where(family < 0, 100, 0.25), family)
    fit = fit_counts(design, sold, np.log(exposure), prior)
    return np.exp(design @ fit.coefficients), fit.shape


def shrunken_rate(sold: FloatArray, exposure: FloatArray, mean: FloatArray, shape: float) -> FloatArray:
    """Return a style's posterior mean demand over a whole event, given its sales and the share of demand they cover."""
    return (shape + sold) / (shape / mean + exposure)
