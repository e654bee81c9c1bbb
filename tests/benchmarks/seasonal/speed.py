"""The default policy's speed beside NumPy and SciPy, and the cost of its stock grid, on simulated items."""

import json
import time
import timeit
from dataclasses import replace

import numpy as np

from shelfwise.seasonal.pricing.forecast import follow
from shelfwise.seasonal.pricing.moves import plain_moves
from shelfwise.seasonal.pricing.plan import price_item
from shelfwise.seasonal.pricing.policy import LEVELS, choose_price, model_season, solve
from shelfwise.seasonal.pricing.rules import Rules
from tests.libs.seasonal.pricing.cases import items, outlook, plain_values

SALVAGE = 5.0


def milliseconds(work, repeat=5):
    return round(1000 * min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeat)), 2)


def grid_loss(view, stock, levels=900):
    """The share of income lost by the default grid's policy, with both judged on a finer grid."""
    moves = plain_moves(15, 14, True)
    coarse, fine = model_season(view, stock, SALVAGE), model_season(view, stock, SALVAGE, levels)
    policy = solve(coarse, moves, SALVAGE)
    nearest = np.rint(np.arange(fine.chances.shape[-1]) * fine.lot / coarse.lot).astype(int)
    rough = follow(
        replace(fine, lower=coarse.lower.take(nearest, axis=-1), share=coarse.share.take(nearest, axis=-1)),
        replace(policy, choices=policy.choices.take(nearest.clip(1), axis=-1)),
    )
    best = follow(fine, solve(fine, moves, SALVAGE))
    incomes = [each.revenue + SALVAGE * (stock - each.units.sum()) for each in (rough, best)]
    return float(1 - incomes[0] / incomes[1])


def measure() -> dict:
    view = outlook(periods=12, rate=10)
    same = (
        choose_price(view, 200, SALVAGE) == plain_values(view, 200, SALVAGE, LEVELS, by_matrix=True).argmax()
    )
    ours = milliseconds(lambda: choose_price(view, 200, SALVAGE), 15)
    plain = milliseconds(lambda: plain_values(view, 200, SALVAGE, LEVELS), 3)
    matrix = milliseconds(lambda: plain_values(view, 200, SALVAGE, LEVELS, by_matrix=True), 3)
    large = [outlook(periods=12, rate=2500, dispersion=dispersion) for dispersion in (0, 0.05)]
    ordinary, rules = items(*[{}] * 20), Rules()
    whole = milliseconds(lambda: price_item(ordinary, lambda _, prices: outlook(prices), rules), 3)
    return {
        "speedup": round(plain / ours, 1),
        "speedup_over_matrix_form": round(matrix / ours, 1),
        "same_price": bool(same),
        "policy_ms": ours,
        "baseline_ms": plain,
        "stock_50000_ms": milliseconds(lambda: choose_price(large[1], 50_000, SALVAGE), 2),
        "stock_50000_loss_percent": round(100 * max(grid_loss(each, 50_000) for each in large), 3),
        "ordinary_policy_ms": milliseconds(lambda: choose_price(outlook(), 40, SALVAGE)),
        "ordinary_plan_ms": round(whole / len(ordinary), 2),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
