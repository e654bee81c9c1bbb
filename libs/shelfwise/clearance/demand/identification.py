"""What a country's price tests say of the bias in plain history. Its groups share their merchants' habits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.clearance.demand.response import UNCORRECTED, Belief
from shelfwise.price_tests import SHOWN_ERROR, UNTESTED_DOUBT, bias_variance

_SHARED = 0.95  # of the variance in a group's bias, that which it has in common with its country


@dataclass(frozen=True)
class Identification:
    """Corrections to one group's plain elasticity."""

    prior: Belief = UNCORRECTED  # before its own tests, which its fit counts
    by_tests: Belief | None = None  # by all the country's tests alone, where they show it
    bias_error: float = UNTESTED_DOUBT  # the doubt that the fit's own error leaves out


def identify(country: Mapping[str, pd.DataFrame], group: str) -> Identification:
    """Tests that clearly contradict plain history leave it next to no weight."""
    table = country["group_elasticities"].reindex(columns=["source_group", "correction", "correction_error"])
    table = table.dropna().sort_values("source_group")
    if table.empty:
        return Identification()
    found, errors = table[["correction", "correction_error"]].to_numpy(float).T
    gap, doubt = np.average(found, weights=errors**-2), 1 / (errors**-2).sum()
    variance = bias_variance(np.array([gap]), np.array([[doubt]]), np.ones(1))
    own = (1 - _SHARED) * variance
    weights = (table["source_group"] != group).to_numpy() / (errors**2 + own)
    precision = weights.sum() + 1 / (_SHARED * variance)
    prior = Belief(float(weights @ found / precision), float(np.sqrt(1 / precision + own)))
    return Identification(
        prior, Belief(float(gap), float(doubt**0.5)) if doubt < SHOWN_ERROR**2 else None, 0.0
    )
