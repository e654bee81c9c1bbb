"""How much stock goes off display as sizes sell out, because a store hides an article that lacks a key size."""

from collections.abc import Sequence

import numpy as np

from shelfwise.clearance.demand.panel import Panel

_MOST = 2.0


def hiding(panels: Sequence[Panel]) -> float:
    """The power of the share of positions in stock that gives the share of those on display. With no key sizes, 0."""
    stocked, shown, weights = [], [], []
    for panel in panels:
        known = panel.seen & panel.complete & (panel.shown > 0)
        stocked.append(np.log(np.minimum(panel.displayed[known] / panel.shown[known], 1)))
        shown.append(np.log(np.minimum(panel.shown[known], 1)))
        weights.append(panel.displayed[known])
    x, y, weight = map(np.concatenate, (stocked, shown, weights))
    return float(np.clip((weight * x) @ y / ((weight * x) @ x + 0.1), 0, _MOST))
