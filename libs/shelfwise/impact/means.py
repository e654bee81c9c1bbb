"""Welch's comparison of means, extended to clusters by the jackknife."""

import numpy as np
from scipy import stats

from shelfwise.impact.samples import Arm, Effect, require_replicates


def welch(treatment: Arm, control: Arm, confidence: float = 0.95) -> Effect:
    """Estimate the difference of the arms' means over subjects.

    With no clusters, or clusters of equal size, this is the ordinary Welch test.
    """
    error, freedom = standard_error(treatment, control)
    estimate = float(treatment.values.mean() - control.values.mean())
    if error == 0:  # nothing varies, so there is no scale to judge a difference by
        same = treatment.values[0] == control.values[0]
        return Effect(0.0, 0.0, 0.0, 1.0) if same else Effect(estimate, -np.inf, np.inf, np.nan)
    return students_effect(estimate, error, freedom, confidence)


def students_effect(estimate: float, error: float, freedom: float, confidence: float) -> Effect:
    """The estimate with its interval and p-value by Student's distribution."""
    margin = float(stats.t.ppf((1 + confidence) / 2, freedom)) * error
    p_value = float(2 * stats.t.sf(abs(estimate) / error, freedom))
    return Effect(estimate, estimate - margin, estimate + margin, p_value)


def standard_error(treatment: Arm, control: Arm) -> tuple[float, float]:
    """Return the standard error of the difference of means, and Satterthwaite's degrees of freedom."""
    require_replicates(treatment, control)
    variances, freedoms = np.array([_jackknife(treatment), _jackknife(control)]).T
    total = variances.sum()
    if total == 0:
        return 0.0, float(freedoms.sum())
    return float(np.sqrt(total)), float(1 / ((variances / total) ** 2 / freedoms).sum())


def _jackknife(arm: Arm) -> tuple[float, float]:
    """Return the leave-one-cluster-out variance of the arm's mean, and that variance's degrees of freedom.

    The usual sandwich estimator is too small where a large cluster pulls the mean towards itself.
    """
    total, count = len(arm.values), arm.cluster_count
    sizes = arm.totals(np.ones(total))
    centred = arm.values - arm.values[0]  # so that a constant arm has no variance, even after rounding
    moves = arm.totals(centred - centred.mean()) / (total - sizes)
    # If the subjects are independent, the covariance of `moves` is proportional to diag(own) -
    # outer(shared, shared).
    own = sizes / (total - sizes) ** 2
    shared_squared = own * sizes / total
    trace = (own - shared_squared).sum()
    trace_of_square = (own**2 - 2 * own * shared_squared).sum() + shared_squared.sum() ** 2
    return float((count - 1) / count * moves @ moves), float(trace**2 / trace_of_square)
