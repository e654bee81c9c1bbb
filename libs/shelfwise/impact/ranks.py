"""Wilcoxon's rank sum test and the Hodges-Lehmann shift (launch paper, 4.2.1).

Either single subjects or whole clusters may have been assigned to the arms.
"""

from functools import lru_cache
from itertools import combinations
from math import ceil, comb

import numpy as np
from scipy import special, stats

from shelfwise.arrays import FloatArray
from shelfwise.impact.pairs import Differences
from shelfwise.impact.samples import Arm, Effect, require_replicates

_DRAWS = 3999
_MANY_CLUSTERS = 1000  # beyond which the rank sum is taken to be normal


def hodges_lehmann(treatment: Arm, control: Arm, confidence: float = 0.95) -> Effect:
    """Estimate the shift as the median of all treated-minus-control differences (the paper's HL delta).

    The interval holds the shifts that the rank sum test does not reject. The p-value is for a shift of zero.
    """
    test = _RankSum(treatment, control)
    pairs = Differences(treatment.values, control.values)
    estimate = pairs.median()
    if test.clustered or test.redrawn is not None:
        low, high = (_last_accepted(test, pairs, estimate, side, 1 - confidence) for side in (-1, 1))
    else:
        low, high = _moses_interval(pairs, confidence)
    return Effect(estimate, low, high, test.p_value(0.0))


def rank_sum_test(treatment: Arm, control: Arm) -> float:
    """The two-sided p-value of no effect. It is also known as Mann and Whitney's."""
    return _RankSum(treatment, control).p_value(0.0)


class _RankSum:
    """Compares the treated rank sum with what other assignments of whole clusters would have given."""

    def __init__(self, treatment: Arm, control: Arm) -> None:
        require_replicates(treatment, control)
        self.arms = (treatment, control)
        self.treated, self.count = treatment.cluster_count, treatment.cluster_count + control.cluster_count
        self.clustered = self.count < len(treatment.values) + len(control.values)
        self.redrawn = _assignments(self.count, self.treated, self.clustered)
        self.own_ranks = [_balance_of(arm.values, arm.values) for arm in self.arms]

    def p_value(self, shift: float) -> float:
        treatment, control = self.arms
        moved = treatment.values - shift
        scores = np.concatenate(  # each cluster's sum of centred midranks
            [
                treatment.totals(self.own_ranks[0] + _balance_of(moved, control.values)),
                control.totals(self.own_ranks[1] + _balance_of(control.values, moved)),
            ]
        )
        observed = scores[: self.treated].sum()
        if self.redrawn is not None:
            sums = self.redrawn @ scores
            return min(1.0, 2 * float(min((sums >= observed).mean(), (sums <= observed).mean())))
        variance = (
            self.treated * (self.count - self.treated) / self.count / (self.count - 1) * scores @ scores
        )
        return (
            min(1.0, 2 * float(special.ndtr((0.5 - abs(observed)) / np.sqrt(variance)))) if variance else 1.0
        )


def _balance_of(values: FloatArray, others: FloatArray) -> FloatArray:
    """For each value, count the sorted `others` below it minus those above it, and halve that (a centred rank)."""
    return (np.searchsorted(others, values) + np.searchsorted(others, values, "right") - len(others)) / 2


@lru_cache(maxsize=2)
def _assignments(count: int, treated: int, clustered: bool) -> FloatArray | None:
    """List the assignments for the permutation test as (assignment, cluster) flags, with the actual one first.

    These are all possible assignments if there are few, and otherwise a fixed random sample. The result is
    None where the normal approximation is used instead.
    """
    if count > _MANY_CLUSTERS:
        return None
    if comb(count, treated) <= _DRAWS:
        every = np.zeros((comb(count, treated), count))
        np.put_along_axis(every, np.array(list(combinations(range(count), treated))), 1.0, axis=1)
        return every
    if not clustered:
        return None
    actual = (np.arange(count) < treated).astype(float)
    return np.vstack([actual, np.random.default_rng(0).permuted(np.tile(actual, (_DRAWS, 1)), axis=1)])


def _moses_interval(pairs: Differences, confidence: float) -> tuple[float, float]:
    """Compute the interval for independent subjects, whose ends are order statistics of the differences."""
    counts = np.concatenate([pairs.treated_counts, pairs.control_counts]).astype(float)
    total = counts.sum()
    variance = pairs.count / 12 * (total + 1 - (counts**3 - counts).sum() / (total * (total - 1)))
    rank = ceil(pairs.count / 2 - 0.5 - stats.norm.ppf((1 + confidence) / 2) * np.sqrt(variance))
    if rank < 1:
        return -np.inf, np.inf
    low, high = (float(pairs.at_ranks(np.array([each]))[0]) for each in (rank, pairs.count + 1 - rank))
    return low, high


def _last_accepted(test: _RankSum, pairs: Differences, estimate: float, side: int, level: float) -> float:
    """Find the interval's lower (`side` -1) or upper (`side` 1) end by bisection.

    The p-value changes only where the shift equals one of the differences, so the end is moved to the
    nearest.
    """
    level += 1e-12  # a p-value that equals the level rejects, however either was rounded
    accepted, rejected = estimate, (pairs.least if side < 0 else pairs.most) + side * pairs.resolution
    if test.p_value(rejected) > level:
        return side * np.inf
    while abs(rejected - accepted) > max(1e-6 * abs(accepted - estimate), pairs.resolution):
        middle = (accepted + rejected) / 2
        if test.p_value(middle) > level:
            accepted = middle
        else:
            rejected = middle
    return pairs.nearest(accepted)
