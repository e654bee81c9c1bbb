"""The allocation search on simulated chains: its shortfall from the exact MIP, and its speed."""

import json

import numpy as np

from shelfwise.assortment.allocation.coordination import allocate_chain
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.assortment.allocation.search import allocate_store
from shelfwise.assortment.rules import Rules
from shelfwise.errors import Infeasible
from tests.benchmarks.assortment.speed import timed
from tests.libs.assortment.allocation_cases import (
    changed,
    random_budgets,
    random_chain,
    same_halves,
    with_classes,
    with_shelf_rules,
)


def shortfalls(seeds, vary=None, chain_budgets=False, **shape):
    """Percentages below the optimum, over the cases that have one. `vary` changes each store, given the seed."""
    gaps, refused, exact_seconds, search_seconds = [], 0, 0, 0
    for seed in seeds:
        problems, supply = random_chain(seed, **shape)
        problems = [vary(problem, seed) for problem in problems] if vary else problems
        try:
            budgets = random_budgets(problems, seed) if chain_budgets else ()
            exact, exact_time = timed(allocate_exactly, problems, supply, 3e-3 if budgets else 1e-3, budgets)
        except Infeasible:
            continue
        try:
            chain, search_time = timed(allocate_chain, problems, supply, 0, budgets)
        except Infeasible:
            refused += 1
            continue
        best = sum(store.value for store in exact)
        gaps.append(100 * (best - chain.value) / max(abs(best), 1e-9))
        exact_seconds, search_seconds = exact_seconds + exact_time, search_seconds + search_time
    return {
        "cases": len(gaps),
        "wrongly_refused": refused,
        "within_1_percent": int(np.sum(np.array(gaps) <= 1)),
        "mean": round(np.mean(gaps), 3),
        "p90": round(np.quantile(gaps, 0.9), 3),
        "worst": round(max(gaps), 3),
        "speedup": round(exact_seconds / search_seconds, 1),
    }


def speed(model, stores=300):
    rules = Rules(model=model, max_range=60, min_range=10, min_display=3)
    shape = {"products": 100, "lists": 150, "demand": 20, "rules": rules}
    chain, seconds = timed(allocate_chain, *random_chain(0, stores=stores, **shape))
    result = {"chain_seconds": round(seconds, 1), "rounds": chain.rounds, "value": round(chain.value)}
    for categories in (30, 300):
        (problem,), _ = random_chain(0, stores=1, categories=categories, **shape)
        result[f"seconds_for_{categories}_categories"] = round(timed(allocate_store, problem)[1], 2)
    return result


def doubtful(problem, seed):
    """Classes, with nothing that the exact model lacks: no hurdles, and no draws hidden from the search."""
    return same_halves(with_classes(changed(problem, caution=0), seed))


def refusals(seeds, **shape):
    """How many chains have an allocation, and how many of those are refused."""
    feasible = refused = 0
    for seed in seeds:
        problems, supply = random_chain(seed, **shape)
        try:
            allocate_exactly(problems, supply, gap=1e9)  # any allocation will do
        except Infeasible:
            continue
        feasible += 1
        try:
            allocate_chain(problems, supply)
        except Infeasible:
            refused += 1
    return {"cases": feasible, "wrongly_refused": refused}


def seconds_with_classes(products, classes):
    (problem,), _ = random_chain(0, stores=1, products=products, demand=20, rules=Rules())
    problem = with_classes(problem, 0, demand=20, classes=classes, twins=products // 10)
    return round(min(timed(allocate_store, changed(problem))[1] for _ in range(3)), 4)


def measure() -> dict:
    allocate_chain(*random_chain(0, rules=Rules()))  # compiles
    one_store = {"stores": 1, "categories": 2, "products": 5, "scarce": False}
    budgeted = {"chain_budgets": True, "stores": 3, "scarce": False}
    return {
        "one_store": shortfalls(range(100), **one_store),
        "shelf_rules": shortfalls(range(100), with_shelf_rules, **one_store),
        "classes": shortfalls(range(20), doubtful, **one_store),
        "scarce_supply": shortfalls(range(150), stores=3, products=4),
        "scarce_supply_by_product": shortfalls(range(100, 125), stores=2, categories=6, products=3, demand=3),
        "chain_budgets_by_plan": shortfalls(range(20), products=4, **budgeted),
        "chain_budgets_18_products": shortfalls(range(14), categories=6, products=3, demand=3, **budgeted),
        "chain_budgets_27_products": shortfalls(range(14), categories=9, products=3, demand=3, **budgeted),
        "refusals_by_plan": refusals(range(215), stores=3, products=4),
        "refusals_by_product": refusals(range(100, 300), stores=2, categories=6, products=3, demand=3),
        "chain_budgets_and_supply": shortfalls(range(20), chain_budgets=True, stores=3, products=4),
        "seconds_with_classes": {n: seconds_with_classes(n, k) for n, k in ((16, 40), (80, 40), (4000, 64))},
        "expected": speed("expected"),
        "stochastic": speed("stochastic"),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
