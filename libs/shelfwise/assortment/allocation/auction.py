"""Share supply among the stores that bid for it: one product at a time, or by whole plans."""

import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.errors import ShelfwiseError
from shelfwise.solvers import integer_program, solve

EXACT_WORK = 50_000  # stores times supply squared, up to which the best split is found exactly


@dataclass(frozen=True)
class Bid:
    """What ascending quantities of one product are worth to a store.

    The first quantity is its minimum display. The value is interpolated linearly between quantities.
    """

    units: list[int]
    values: list[float]

    def value(self, quantity: int) -> float:
        if quantity < self.units[0]:
            return 0.0
        for k, units in enumerate(self.units[1:]):
            if quantity < units:
                share = (quantity - self.units[k]) / (units - self.units[k])
                return self.values[k] + share * (self.values[k + 1] - self.values[k])
        return self.values[-1]


def share_supply(bids: list[Bid], reserved: list[int], supply: int) -> list[int]:
    """Divide the supply into quotas that maximise the bids' total value, each at least what is `reserved`."""
    quotas = _exact(bids, reserved, supply) if len(bids) * supply**2 <= EXACT_WORK else list(reserved)
    left = supply - sum(quotas)
    queue = [(*_next_lot(bid, quotas[s], left), s) for s, bid in enumerate(bids)]
    heapq.heapify(queue)
    # Units that add no value are handed out too, because a quota is only an upper limit and the store's plan
    # may still change.
    while queue and left:
        _, lot, s = heapq.heappop(queue)
        if not lot:
            break
        if lot <= left:
            quotas[s] += lot
            left -= lot
        heapq.heappush(queue, (*_next_lot(bids[s], quotas[s], left), s))
    holders = [s for s, quota in enumerate(quotas) if quota] or list(range(len(bids)))
    for rank, s in enumerate(holders):
        quotas[s] += left // len(holders) + (rank < left % len(holders))
    return quotas


def clearing_price(bids: list[Bid], quotas: list[int]) -> float:
    """Return the highest value per unit that any store bid for units beyond its quota."""
    return max(
        0.0, *(-_next_lot(bid, quota, bid.units[-1])[0] for bid, quota in zip(bids, quotas, strict=True))
    )


def _next_lot(bid: Bid, quota: int, left: int) -> tuple[float, int]:
    """Find the extra quantity with the highest value per unit.

    Return that value, negated for the heap, and the quantity.
    """
    best, base = (np.inf, 0), bid.value(quota)
    for units, value in zip(bid.units, bid.values, strict=True):
        if units > quota + left:
            units, value = quota + left, bid.value(quota + left)
        if units > quota and units >= bid.units[0]:
            best = min(best, ((base - value) / (units - quota), units - quota))
    return best


def _exact(bids: list[Bid], reserved: list[int], supply: int) -> list[int]:
    """Find the best quotas by dynamic programming. Greedy choice is poor when one display is much of the supply."""
    spare = supply - sum(reserved)
    before = np.arange(spare + 1)[:, None] - np.arange(spare + 1)  # (units so far, units to this store)
    best, choices = np.zeros(spare + 1), []
    for bid, floor in zip(bids, reserved, strict=True):
        values = np.interp(floor + np.arange(spare + 1), bid.units, bid.values, left=0)
        options = np.where(before >= 0, best[before] + values, -np.inf)
        best = options.max(axis=1)
        choices.append(options.argmax(axis=1))
    quotas = list(reserved)
    for s in reversed(range(len(bids))):
        extra = int(choices[s][spare])
        quotas[s] += extra
        spare -= extra
    return quotas


def choose_plans(plans: pd.DataFrame, supply: dict[str, int]) -> pd.DataFrame | None:
    """Choose one plan for each store, to earn the most within the supply.

    Return their rows, or None if none is found.
    """
    model = integer_program(node_limit=500, branch_only=True)
    one_plan = {store: model.Constraint(1, 1) for store in sorted(set(plans["store_id"]))}
    within = {product: model.Constraint(0, supply[product]) for product in sorted(set(plans["product_id"]))}
    rows = plans.sort_values(["store_id", "plan", "product_id"])
    chosen = {}
    for row in rows.itertuples():
        if (key := (row.store_id, row.plan)) not in chosen:
            chosen[key] = model.BoolVar("")
            one_plan[row.store_id].SetCoefficient(chosen[key], 1)
            model.Objective().SetCoefficient(chosen[key], row.value)
        within[row.product_id].SetCoefficient(chosen[key], row.units)
    model.Objective().SetMaximization()
    try:
        solve(model, "No choice of plans fits the supply.", gap=5e-4)
    except ShelfwiseError:
        return None
    return rows[
        [chosen[key].solution_value() > 0.5 for key in zip(rows["store_id"], rows["plan"], strict=True)]
    ]
