"""The allocation search on simulated chains: its shortfall from the exact MIP, and its speed."""

import json
import time

import numpy as np

from shelfwise.assortment.allocation.coordination import allocate_chain
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.assortment.allocation.search import allocate_store
from shelfwise.assortment.rules import Rules
from shelfwise.errors import Infeasible
from tests.libs.assortment.allocation_cases import random_chain


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def shortfalls(seeds, **shape):
    """Percentages below the optimum, over the cases that have one."""
    gaps, refused, exact_seconds, search_seconds = [], 0, 0, 0
    for seed in seeds:
        problems, supply = random_chain(seed, **shape)
        try:
            exact, exact_time = timed(allocate_exactly, problems, supply, 1e-3)
        except Infeasible:
            continue
        try:
            chain, search_time = timed(allocate_chain, problems, supply)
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


def measure() -> dict:
    allocate_chain(*random_chain(0, rules=Rules()))  # compiles
    return {
        "one_store": shortfalls(range(100), stores=1, categories=2, products=5, scarce=False),
        "scarce_supply": shortfalls(range(150), stores=3, products=4),
        "scarce_supply_by_product": shortfalls(range(100, 125), stores=2, categories=6, products=3, demand=3),
        "expected": speed("expected"),
        "stochastic": speed("stochastic"),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
