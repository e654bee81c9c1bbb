"""The default model's speed against the paper's method, in planning a store and in fitting a category.

The baseline in planning is local search over ranges, with the allocation LP for each. Its LP is solved by one sort, it
may keep fractions of a unit, and it values no draws but those it chooses on. Both have the same fitted demand and
objective, so caution is off. It is timed to its own end, and also until it comes within a tolerance of our plan's
value, which only hindsight allows.
"""

import json
import time

import numpy as np

from shelfwise.assortment import (
    Budget,
    CategoryProblem,
    DemandSettings,
    Rules,
    StoreProblem,
    allocate_store,
    fit_category,
)
from shelfwise.assortment.habits import CATEGORY, simulate_habits
from tests.libs.assortment.allocation_cases import same_halves
from tests.libs.assortment.chains import category_inputs

SIZES = (16, 40, 80)  # products
STORES = 6  # that are planned, of each chain
TOLERANCE = 0.005


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def lp_value(category, budget, offered):
    """Mean sales are linear in the quantity between draws, so the LP buys those pieces in order of their return."""
    draws = np.sort(category.demand.choosing.draws(offered)[:, offered], axis=0)
    cost, chance = category.cost[offered], np.linspace(1, 0, len(draws), endpoint=False)[:, None]
    returns = (chance * category.reward[offered] / cost - (1 - chance) * category.rules.leftover_cost).ravel()
    order = np.argsort(-returns)
    spent = np.minimum((np.diff(draws, axis=0, prepend=0) * cost).ravel()[order].cumsum(), budget)
    return np.diff(spent, prepend=0) @ returns[order].clip(0)


def local_search(problem, enough):
    """Take the first add, drop or swap that gains, trying the likeliest first. Returns the value reached."""
    [category], budget = problem.categories, problem.budgets[0].amount
    offered = category.carried.copy()
    best = lp_value(category, budget, offered)
    while best < enough:
        order = np.argsort(category.demand.choosing.if_carried(offered).mean(axis=0) * category.reward)
        drops, adds = order[offered[order]], order[~offered[order]][::-1]
        moves = [(a, [add]) for a, add in enumerate(adds) if len(drops) < category.rules.max_range]
        moves += [(a + d, [add, drop]) for a, add in enumerate(adds) for d, drop in enumerate(drops)]
        moves += [(d, [drop]) for d, drop in enumerate(drops)]
        for _, flips in sorted(moves, key=lambda move: move[0]):
            offered[flips] = ~offered[flips]
            if (value := lp_value(category, budget, offered)) > best + 1e-6:
                best = value
                break
            offered[flips] = ~offered[flips]
        else:
            break
    return best


def store_problems(chain, model, products):
    ids, (price, cost) = list(products["product_id"]), products[["price", "unit_cost"]].to_numpy().T
    for (store, budget), today in zip(chain.tables["budgets"].to_numpy()[:STORES], chain.today, strict=False):
        rules = Rules(max_range=int(today.sum()), caution=0, max_safety_stock=9)
        demand = model.store_demand(store, ids, 13)
        category = CategoryProblem(CATEGORY, demand, ids, price, cost, [None] * len(ids), today, rules)
        yield same_halves(StoreProblem(store, [category], [Budget(budget)]))


def fastest(function, *arguments):
    return min((timed(function, *arguments) for _ in range(3)), key=lambda run: run[1])


def planning(problem):
    plan, seconds = fastest(allocate_store, problem)
    value, to_its_end = fastest(local_search, problem, np.inf)
    _, stopped_early = fastest(local_search, problem, plan.value * (1 - TOLERANCE))
    return to_its_end / seconds, seconds, stopped_early / seconds, plan.value / value


def measure() -> dict:
    kinds = DemandSettings(), DemandSettings(model="lists")
    for settings in kinds:  # compiles
        fit_category(*category_inputs(simulate_habits(products=4, stores=3), CATEGORY), settings, 0)
    cases, fits, by_size = [], [], {}
    for seed, size in enumerate(SIZES):
        chain = simulate_habits(seed, products=size)
        inputs = category_inputs(chain, CATEGORY)
        (model, seconds), (_, by_lists) = (timed(fit_category, *inputs, settings, 0) for settings in kinds)
        own = [planning(problem) for problem in store_problems(chain, model, inputs[2])]
        cases, fits = cases + own, [*fits, by_lists / seconds]
        speedup, plan_seconds = np.median(own, axis=0)[:2].round(4)
        by_size[size] = {"speedup": speedup, "plan_seconds": plan_seconds}
        by_size[size] |= {"fit_seconds": round(seconds, 1), "lists_fit_seconds": round(by_lists, 1)}
    ratios, _, early, values = np.transpose(cases)
    return {
        "speedup": round(np.median(ratios), 2),
        "least_and_most": [round(ratios.min(), 2), round(ratios.max(), 2)],
        "cases": len(cases),
        "speedup_if_it_is_stopped_early": round(np.median(early), 2),
        "value_over_the_baseline": round(np.median(values), 4),
        "fit_speedup_over_lists": round(np.median(fits), 2),
        "by_products": by_size,
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
