"""The master problem of section 7.1: pick one option in each zone, within limits that the zones share."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import Infeasible, ShelfwiseError
from shelfwise.solvers import integer_program, linear_program, solve

DEAREST = 1e3  # the cap on a multiplier, where profits and usages are scaled to about 1
LP_ROUNDS = 200
WIDTHS = (48, 1000, 8000)  # the beam widths (partial plans kept at each zone) of successive attempts
FACTORS = (1.0, 0.5, 0.9, 1.1, 2.0)


@dataclass(frozen=True)
class Knapsack:
    """A multiple-choice knapsack with any number of limits."""

    profit: FloatArray  # (zone, option), minus infinity where the option is not allowed
    usage: FloatArray  # (zone, option, limit)
    limits: FloatArray  # (limit,)
    on_units: BoolArray  # (limit,); the others are on prices alone, so their sums often coincide


@dataclass(frozen=True)
class Packing:
    """The best picks found above a floor, if any, and a bound on all that are better."""

    picks: IntArray | None  # (zone,)
    profit: float
    bound: float


def multipliers(sack: Knapsack, floor: float) -> FloatArray:
    """Find the LP's dual values, (limit,), by column generation.

    It stops early at the first values which prove that the profit cannot exceed `floor`.
    """
    duals = np.zeros(len(sack.limits))
    if not len(duals):
        return duals
    model = linear_program()
    objective, whole = model.Objective(), model.Constraint(1, 1)
    objective.SetMaximization()
    rows = [model.Constraint(-model.infinity(), 0) for _ in duals]
    for row in rows:
        excess = model.NumVar(0, model.infinity(), "")
        row.SetCoefficient(excess, -1)
        objective.SetCoefficient(excess, -DEAREST)
    zones = np.arange(len(sack.profit))
    best, lowest, reached = duals, np.inf, -np.inf
    for _ in range(LP_ROUNDS):
        picks = (sack.profit - sack.usage @ duals).argmax(axis=1)
        profit, over = sack.profit[zones, picks].sum(), sack.usage[zones, picks].sum(axis=0) - sack.limits
        if (bound := float(profit - over @ duals)) < lowest:
            best, lowest = duals, bound
        if lowest <= max(floor, reached + 1e-6):
            break
        plan = model.NumVar(0, model.infinity(), "")
        whole.SetCoefficient(plan, 1)
        objective.SetCoefficient(plan, profit)
        for row, amount in zip(rows, over.round(9).tolist(), strict=True):
            row.SetCoefficient(plan, amount)
        if model.Solve() != model.OPTIMAL:
            break  # any multipliers give a valid bound
        reached, duals = objective.Value(), np.array([max(row.dual_value(), 0) for row in rows])
    return best


def pack(
    sack: Knapsack, duals: FloatArray, floor: float, gap: float, node_limit: int, quick: bool = False
) -> Packing:
    """Find the best picks that earn more than `floor`, if there are any.

    Dynamic programmes of increasing beam width run first. A MIP follows if they leave a gap above `gap`.
    `quick` stops after the narrowest programme.
    """
    best = Packing(None, floor, np.inf)
    for width in WIDTHS[:1] if quick else (*WIDTHS, None):
        target = best.profit + gap * abs(best.profit)
        reduced = sack.profit - sack.usage @ duals
        top = reduced.max(axis=1, keepdims=True)
        useful = top - reduced < top.sum() + duals @ sack.limits - target
        if not useful.any():
            found = Packing(None, -np.inf, target)
        elif width:
            found = _sweep(sack, useful, duals, target, width)
        else:
            found = _branch(sack, useful, gap, node_limit)
        leader = found if found.profit > best.profit else best
        best = Packing(leader.picks, leader.profit, min(best.bound, max(found.bound, target)))
        if best.bound <= best.profit + gap * abs(best.profit):
            break
    return best


@cache
def _factors(limits: int) -> FloatArray:
    """Return multiples of the dual values, (variant, limit), for bounding partial plans.

    A partial plan that has used more or less of a limit than the LP does gets a tighter bound from other
    values.
    """
    if limits <= 2:
        return np.array(list(product(FACTORS, repeat=limits)))
    return np.vstack([np.ones(limits), *(1 + (factor - 1) * np.eye(limits) for factor in FACTORS[1:])])


def _after(values: FloatArray) -> FloatArray:
    """For each row, the sum of the later rows."""
    return values[::-1].cumsum(axis=0)[::-1] - values


def _sweep(sack: Knapsack, useful: BoolArray, duals: FloatArray, target: float, width: int) -> Packing:
    """Extend partial plans zone by zone, keeping those that could beat `target`: at most `width` of them."""
    allowed = np.where(useful, sack.profit, -np.inf)
    # Zones with coarse steps go first, which leaves the fine ones to use up the slack.
    steps = np.where(useful[..., None], sack.usage, np.nan)
    least = np.nanmin(steps, axis=1)
    spread = ((np.nanmax(steps, axis=1) - least) @ duals) / useful.sum(axis=1)
    order = np.lexsort((-spread, useful.sum(axis=1) > 1))
    scaled_duals = (_factors(len(duals)) * duals).T
    to_come = (
        _after((allowed[..., None] - sack.usage @ scaled_duals).max(axis=1)[order])
        + sack.limits @ scaled_duals
    )
    room = sack.limits - _after(least[order])
    profit, used = np.zeros(1), np.zeros((1, len(duals)))
    trail, dropped = [], target
    for stage, zone in enumerate(order):
        options = useful[zone].nonzero()[0]
        profit = (profit[:, None] + sack.profit[zone, options]).ravel()
        used = (used[:, None] + sack.usage[zone, options]).reshape(len(profit), -1)
        hope = profit + (to_come[stage][:, None] - scaled_duals.T @ used.T).min(axis=0)
        keep = ((hope > target) & (used <= room[stage]).all(axis=1)).nonzero()[0]
        if not len(keep):
            return Packing(None, -np.inf, dropped)
        if len(keep) > WIDTHS[0] and sack.on_units.sum() <= 1:
            keep = keep[_undominated(profit[keep], used[keep], sack.on_units)]
        if len(keep) > width:
            keep = keep[np.argsort(-hope[keep], kind="stable")]
            dropped, keep = max(dropped, hope[keep[width]]), keep[:width]
        profit, used = profit[keep], used[keep]
        trail.append((zone, options, keep))
    picks, state = np.zeros(len(order), dtype=np.int64), int(profit.argmax())
    for zone, options, keep in reversed(trail):
        state, option = divmod(int(keep[state]), len(options))
        picks[zone] = options[option]
    return Packing(picks, profit.max(), max(dropped, profit.max()))


def _undominated(profit: FloatArray, used: FloatArray, on_units: BoolArray) -> IntArray:
    """Select the partial plans that are not dominated.

    A plan is dominated if another has the same sums of prices, uses no more of the limit on units, and earns
    as much.
    """
    sums = used[:, ~on_units].round(12)
    order = np.lexsort((-profit, used[:, on_units].sum(axis=1), *sums.T))
    group = np.concatenate([[0], (sums[order[1:]] != sums[order[:-1]]).any(axis=1).cumsum()])
    score = profit[order] + group * (2 * np.ptp(profit) + 1e-9)
    return order[np.concatenate([[True], score[1:] > np.maximum.accumulate(score)[:-1]])]


def _branch(sack: Knapsack, useful: BoolArray, gap: float, node_limit: int) -> Packing:
    model = integer_program(node_limit)
    take = {(zone, option): model.BoolVar("") for zone, option in np.argwhere(useful).tolist()}
    for zone, options in enumerate(useful):
        model.Add(model.Sum(take[zone, option] for option in np.flatnonzero(options).tolist()) == 1)
    scale = 1e4  # makes the solver's absolute tolerance negligible
    for row, limit in enumerate(sack.limits):
        usage = scale * (sack.usage[..., row] - limit / len(useful))
        model.Add(model.Sum(usage[cell] * taken for cell, taken in take.items()) <= 0)
    model.Maximize(model.Sum(scale * sack.profit[cell] * taken for cell, taken in take.items()))
    try:
        result = solve(model, "No picks fit.", gap)
    except Infeasible:
        return Packing(None, -np.inf, -np.inf)
    except ShelfwiseError:  # out of nodes, so the earlier picks and bound stand
        return Packing(None, -np.inf, np.inf)
    picks = np.array([option for (_, option), taken in take.items() if taken.solution_value() > 0.5])
    return Packing(picks, result.value / scale, result.bound / scale)
