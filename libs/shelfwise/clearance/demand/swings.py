"""How far the articles of one price category rise and fall together, beyond what their price explains."""

from collections.abc import Sequence

import numpy as np

from shelfwise.clearance.demand.panel import Panel
from shelfwise.clearance.demand.response import Response

_FEWEST_UNITS = 3  # in a week whose logarithm is of use
_MISFIT = 0.15  # categories seem to swing about this much from the model's errors at their prices alone


def category_swing(panels: Sequence[Panel], response: Response) -> float:
    """The standard deviation of a clearance week's change in log demand that a category's articles share.

    It compares pairs of articles that had the same markdown in both weeks with the other pairs.
    """
    sums, counts = np.zeros(2), np.zeros(2)
    for panel in panels:
        rate = np.log((panel.units + 0.5) / np.where(panel.seen, panel.exposure, 1))
        rate -= response.price_effect(panel.discount) + response.terms["ageing"] * panel.price_age
        for week in np.flatnonzero(panel.weeks[1:] >= 1):
            both = slice(week, week + 2)
            known = panel.units[:, both].max(axis=1) >= _FEWEST_UNITS
            known &= panel.seen[:, both].all(axis=1)
            if known.sum() < 2:
                continue
            change = np.diff(rate[known, both])[:, 0]
            change = np.clip(change - np.median(change), -1.5, 1.5)
            category = np.unique(panel.discount[known, both].round(3), axis=0, return_inverse=True)[1].ravel()
            within, sizes = np.bincount(category, change), np.bincount(category)
            sums += within @ within - change @ change, change.sum() ** 2 - within @ within
            counts += sizes @ sizes - len(change), len(change) ** 2 - sizes @ sizes
    if not counts.all():
        return 0.0
    same, other = sums / counts
    return float(np.sqrt(max(same - other - _MISFIT**2, 0)))
