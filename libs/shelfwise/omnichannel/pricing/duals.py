"""Prices on a category's limits, which make each family weigh its use of them against the others'."""

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.knapsack import Knapsack, multipliers
from shelfwise.omnichannel.pricing.moves import Move


class Plans:
    """Each family's plans so far, as the columns of a master problem (Dantzig-Wolfe).

    A plan is a row of its gain and its use of each total, measured from the family's first prices.
    """

    def __init__(self, may_stay: list[bool], totals: int) -> None:
        self.latest = np.zeros((len(may_stay), 1 + totals))
        self.columns = [self.latest.copy()]
        self.columns[0][:, 0] = np.where(may_stay, 0, -np.inf)

    def add(self, moves: list[Move | None]) -> None:
        """Record a sweep: each family's move from its latest plan."""
        for plan, move in zip(self.latest, moves, strict=True):
            if move:
                plan += [move.gain, *move.used]
        self.columns.append(self.latest.copy())

    def duals(self, room: FloatArray) -> FloatArray:
        """The LP's price on each total, where the latest plans leave `room` under its limit."""
        plans = np.stack(self.columns, axis=1) - self.latest[:, None]
        gain, used = plans[..., 0], plans[..., 1:]
        money = np.where(np.isfinite(gain), np.abs(gain), 0).max(axis=1).sum() or 1.0
        size = np.maximum(np.abs(used).max(axis=1).sum(axis=0), np.abs(room)) + 1e-12
        sack = Knapsack(gain / money, used / size, room / size, np.ones(len(room), dtype=bool))
        return multipliers(sack, -np.inf) * money / size
