"""Retransformation from logarithms: Duan's smearing factor (equation 8), with the correction of appendix D."""

import numpy as np

from shelfwise.arrays import FloatArray

FEWEST_FOR_TEST = 20
GRID = 200


def smearing(errors: FloatArray, depth: FloatArray, discount: FloatArray) -> FloatArray:
    """Return the log smearing factor (log H) as a constant and slopes on `depth` and `discount`.

    All inputs are (observation,). The slopes are zero unless White's test finds heteroscedasticity. If it
    does, equation 48 is evaluated at the observations and projected on the two regressors, which keeps the
    forecast log-linear for the optimiser.
    """
    plain = np.array([np.log(np.exp(errors).mean()) if len(errors) else 0.0, 0.0, 0.0])
    if len(errors) < FEWEST_FOR_TEST:
        return plain
    white = np.column_stack([np.ones(len(errors)), depth, discount, depth**2, discount**2, depth * discount])
    varies = np.ptp(white, axis=0) > 1e-9
    tested = white[:, np.r_[True, varies[1:]]]
    inverse = np.linalg.pinv(tested.T @ tested)
    slopes = inverse @ tested.T @ errors**2
    scatter = ((errors**2 - tested @ slopes) ** 2).sum() / (len(errors) - tested.shape[1])
    significant = np.abs(slopes) > 1.96 * np.sqrt(scatter * np.abs(np.diag(inverse)))
    if not significant[1:].any():
        return plain
    kept = tested[:, np.r_[True, significant[1:]]]
    variance = kept @ np.linalg.lstsq(kept, errors**2)[0]
    spread = np.sqrt(np.maximum(variance, 0.1 * np.mean(errors**2)))  # a fitted variance can be negative
    grid = np.linspace(spread.min(), spread.max(), GRID)
    log_factor = np.interp(spread, grid, np.log(np.exp(grid[:, None] * (errors / spread)).mean(axis=1)))
    used = np.r_[True, varies[1:3]]
    projected = np.zeros(3)
    projected[used] = np.linalg.lstsq(white[:, :3][:, used], log_factor)[0]
    return projected
