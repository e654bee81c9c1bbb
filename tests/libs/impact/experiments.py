"""Simulated experiments with clustered noise, and how often each method errs on them."""

import numpy as np

from shelfwise.impact.means import welch
from shelfwise.impact.ranks import hodges_lehmann, rank_sum_test
from shelfwise.impact.samples import Arm


def experiments(count, treated, control, spread, effect=0.0, clustered=True):
    """Cluster sizes are lognormal with this spread; a cluster's shock is 30% of the variance."""
    random = np.random.default_rng(0)

    def arm(clusters, shift):
        ids = np.repeat(np.arange(clusters), np.ceil(random.lognormal(2, spread, clusters)).astype(int))
        values = shift + random.normal(0, 0.3**0.5, clusters)[ids] + random.normal(0, 0.7**0.5, len(ids))
        return Arm.of(values, ids if clustered else None)

    return ((arm(treated, effect), arm(control, 0.0)) for _ in range(count))


def false_positives(*design, **options):
    p_values = [
        (rank_sum_test(*arms), welch(*arms).p_value) for arms in experiments(1000, *design, **options)
    ]
    return dict(zip(("ranks", "welch"), (np.array(p_values) <= 0.05).mean(axis=0).tolist(), strict=True))


def coverage(count, *design):
    found = [(hodges_lehmann(*arms), welch(*arms)) for arms in experiments(count, *design, effect=0.5)]
    covered = np.mean([[effect.low <= 0.5 <= effect.high for effect in pair] for pair in found], axis=0)
    return dict(zip(("ranks", "welch"), covered.tolist(), strict=True))
