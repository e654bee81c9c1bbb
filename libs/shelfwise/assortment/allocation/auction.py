"""Share supply among the stores that bid for it: one product at a time, or by whole plans."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.allocation.kernels import helper
from shelfwise.assortment.allocation.queues import length, pop, push
from shelfwise.compiling import compiled
from shelfwise.errors import ShelfwiseError
from shelfwise.solvers import integer_program, solve

EXACT_WORK = 50_000  # stores times supply squared, up to which the best split is found exactly


class Bids(NamedTuple):
    """What ascending quantities of a product are worth to a store, for many products and stores end to end.

    A bid's first quantity is its minimum display. Its value is interpolated linearly between quantities.
    """

    units: IntArray  # (point,)
    values: FloatArray  # (point,)
    starts: IntArray  # (bid + 1,) into the points
    products: IntArray  # (product + 1,) into the bids
    taking: BoolArray  # (bid,) false for one that takes no lot, as none adds value


class Shares(NamedTuple):
    quotas: IntArray  # (bid,)
    gains: FloatArray  # (bid,) what the quota is worth over what the store holds
    unmet: FloatArray  # (bid,) the highest value per unit that is bid for more than the quota


def share_supply(bids: Bids, floors: IntArray, held: IntArray, supply: IntArray) -> Shares:
    """Divide each product's `supply` into quotas that maximise its bids' total value, each at least its floor."""
    shares = Shares(floors.copy(), np.zeros(len(floors)), np.zeros(len(floors)))
    stores = np.diff(bids.products)
    exact = stores * supply.astype(float) ** 2 <= EXACT_WORK
    most = supply[exact].max(initial=0) + 1
    tables = np.zeros((2, most)), np.zeros(((stores * (supply + 1) * exact).max() + 1), np.int64)
    _share(bids, held, supply, exact, shares, np.zeros((stores.max() + 1, 2)), *tables)
    return shares


@compiled()
def _share(
    bids: Bids,
    held: IntArray,
    supply: IntArray,
    exact: BoolArray,
    shares: Shares,
    queue: FloatArray,
    worths: FloatArray,
    choices: IntArray,
) -> None:
    """The last three arguments are room to work in."""
    quotas = shares.quotas
    for product in range(len(supply)):
        first, end, left = bids.products[product], bids.products[product + 1], supply[product]
        for b in range(first, end):
            left -= quotas[b]
        if exact[product]:
            left = _share_exactly(bids, first, end, left, quotas, worths, choices)
        left = _share_greedily(bids, first, end, left, quotas, queue)
        _share_evenly(first, end, left, quotas)
        for b in range(first, end):
            shares.gains[b] = _value(bids, b, quotas[b]) - _value(bids, b, held[b])
            shares.unmet[b] = _next_lot(bids, b, quotas[b], bids.units[bids.starts[b + 1] - 1])[0]


@helper()
def _value(bids: Bids, b: int, quantity: int) -> float:
    units, values, first, end = bids.units, bids.values, bids.starts[b], bids.starts[b + 1]
    if quantity < units[first]:
        return 0.0
    for k in range(first, end - 1):
        if quantity < units[k + 1]:
            return values[k] + (quantity - units[k]) / (units[k + 1] - units[k]) * (values[k + 1] - values[k])
    return values[end - 1]


@helper()
def _next_lot(bids: Bids, b: int, quota: int, left: int) -> tuple[float, int]:
    """The highest value per unit of any extra quantity up to `left`, and that quantity."""
    best, lot, base = -np.inf, 0, _value(bids, b, quota)
    for k in range(bids.starts[b], bids.starts[b + 1]):
        units, value = bids.units[k], bids.values[k]
        if units > quota + left:
            units, value = quota + left, _value(bids, b, quota + left)
        if units > quota and units >= bids.units[bids.starts[b]] and (value - base) / (units - quota) > best:
            best, lot = (value - base) / (units - quota), units - quota
    return best, lot


@helper()
def _share_exactly(
    bids: Bids, first: int, end: int, spare: int, quotas: IntArray, worths: FloatArray, choices: IntArray
) -> int:
    """Dynamic programming, since greedy choice is poor when one display is much of the supply. Returns what is left."""
    for total in range(spare + 1):
        worths[0, total] = 0
    for b in range(first, end):
        for extra in range(spare + 1):
            worths[1, extra] = _value(bids, b, quotas[b] + extra)
        for total in range(spare, -1, -1):
            at = (b - first) * (spare + 1) + total
            choices[at] = 0
            worths[0, total] += worths[1, 0]
            for extra in range(1, total + 1):
                value = worths[0, total - extra] + worths[1, extra]
                if value > worths[0, total]:
                    worths[0, total], choices[at] = value, extra
    left = spare
    for b in range(end - 1, first - 1, -1):
        extra = choices[(b - first) * (spare + 1) + left]
        quotas[b] += extra
        left -= extra
    return left


@helper()
def _share_greedily(bids: Bids, first: int, end: int, left: int, quotas: IntArray, queue: FloatArray) -> int:
    """Hand out the lots of the highest value per unit. Returns what is left.

    Lots that add no value go too, because a quota is only an upper limit and the store's plan may still change.
    """
    queue[0, 0] = 0
    for b in range(first, end):
        if bids.taking[b]:
            push(queue, -_next_lot(bids, b, quotas[b], left)[0], b)
    while length(queue) and left:
        promised, b = -queue[1, 0], pop(queue)
        value, lot = _next_lot(bids, b, quotas[b], left)
        if lot:
            if value >= promised:  # or else less is left than when it was queued
                quotas[b] += lot
                left -= lot
                value = _next_lot(bids, b, quotas[b], left)[0]
            push(queue, -value, b)
    return left


@helper()
def _share_evenly(first: int, end: int, left: int, quotas: IntArray) -> None:
    """What nobody bid for goes to the stores that have some, or to all if none has."""
    holders = 0
    for b in range(first, end):
        holders += quotas[b] > 0
    takers, rank = holders if holders else end - first, 0
    for b in range(first, end):
        if quotas[b] or not holders:
            quotas[b] += left // takers + (rank < left % takers)
            rank += 1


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
