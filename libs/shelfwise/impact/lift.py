"""Convert a shift in the share of available revenue earned to a lift in revenue (launch paper, 4.2.3)."""

import numpy as np
import pandas as pd

from shelfwise.impact.samples import Effect


def revenue_lift(outcomes: pd.DataFrame, shift: Effect) -> Effect:
    """Compute the median relative gain of the subjects, at the estimated shift and at its limits.

    `outcomes` has arm, value (the share earned), available_revenue and optionally ceiling. The share that an
    subject would have earned in the other arm is taken to be its observed share moved by the shift,
    clipped to the range that was possible. Those that would have earned nothing under control are left out.
    """
    outcomes = outcomes[outcomes["available_revenue"] > 0]
    share = outcomes["value"].to_numpy(float)
    treated = (outcomes["arm"] == "treatment").to_numpy()
    ceiling = np.maximum(outcomes.reindex(columns=["ceiling"])["ceiling"].astype(float).fillna(np.inf), share)
    control_ceiling = share[~treated].max(initial=1.0)  # above 1 only where stock was topped up

    def lift(delta: float) -> float:
        if np.isinf(delta):
            return delta
        with_treatment = np.where(treated, share, np.clip(share + delta, 0, ceiling))
        without = np.where(treated, np.clip(share - delta, 0, control_ceiling), share)
        earning = without > 0
        return float(np.median(with_treatment[earning] / without[earning]) - 1) if earning.any() else np.nan

    estimate = lift(shift.estimate)
    low, high = np.minimum(lift(shift.low), estimate), np.maximum(lift(shift.high), estimate)
    return Effect(estimate, float(low), float(high), shift.p_value)
