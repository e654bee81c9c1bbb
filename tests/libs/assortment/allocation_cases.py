"""Simulated allocation problems, and the checker applied to them."""

import numpy as np
import pandas as pd

from shelfwise.assortment.allocation.checker import check_store
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, StoreProblem
from shelfwise.assortment.demand import NO_PURCHASE, StoreDemand
from shelfwise.assortment.rules import Rules


def random_chain(seed, stores=3, categories=1, products=5, lists=8, demand=None, scarce=True, rules=None):
    """Problems and supply. Unless `rules` are given, each rule is drawn at random and may clash."""
    random = np.random.default_rng(seed)
    demand = demand or random.choice([0.8, 3, 8])  # a product's, on average
    shared = {
        "objective": random.choice(["revenue", "margin"]),
        "model": random.choice(["expected", "stochastic"]),
    }
    catalogue = []
    for c in range(categories):
        price = random.uniform(4, 20, products).round(2)
        cost = (price * random.uniform(0.35, 0.8, products)).round(2)
        ids, brands = [f"p{c}-{j}" for j in range(products)], random.choice(list("abc"), products).tolist()
        catalogue.append((f"c{c}", ids, price, cost, brands, random.lognormal(0, 0.7, products)))
    problems = []
    for s in range(stores):
        shoppers = demand * products * random.uniform(0.7, 1.8)
        parts = [
            CategoryProblem(
                name,
                _demand(random, appeal, lists, shoppers),
                ids,
                price,
                cost,
                brands,
                random.random(products) < 0.5,
                rules or _rules(random, ids, shared),
            )
            for name, ids, price, cost, brands, appeal in catalogue
        ]
        full = 7 * shoppers
        budgets = [
            (0.8, Budget(full * categories * random.uniform(0.3, 0.8))),
            (0.3, Budget(full * random.uniform(0.3, 0.7), category="c0")),
            (0.4, Budget(full * categories * random.uniform(0.1, 0.3), brand="a")),
            (0.3, Budget(full * random.uniform(0.1, 0.3), category="c0", brand="b")),
        ]
        drawn = [budget for chance, budget in budgets if random.random() < chance or rules]
        problems.append(StoreProblem(f"s{s}", parts, drawn))
    limited = [p for p in problems[0].product_ids if scarce and random.random() < 0.7]
    units = np.ceil(stores * demand * random.uniform(0.2, 1.2, len(limited))).astype(int)
    return problems, pd.DataFrame({"product_id": limited, "units": units})


def _demand(random, appeal, lists, shoppers):
    depth = min(len(appeal), 10)
    ranked = np.argsort(-np.log(appeal) - random.gumbel(size=(lists, len(appeal))), axis=1)[:, :depth]
    ranked[np.arange(depth) >= random.integers(1, depth + 1, (lists, 1))] = NO_PURCHASE
    blend = random.choice([0, 0.5, 1, 1])
    weights = blend * shoppers * random.dirichlet(np.ones(lists))
    per_choice = random.uniform(1, 1.3, len(appeal))
    return StoreDemand(ranked, weights, 3 * appeal / appeal.sum(), (1 - blend) * shoppers, per_choice)


def _rules(random, ids, shared):
    must, never = random.permutation(ids)[:2].tolist()
    return Rules(
        **shared,
        leftover_cost=random.choice([0, 0.1, 0.5]),
        min_range=random.choice([0, 0, 1, 2]),
        max_range=random.choice([None, 2, max(2, len(ids) * 2 // 3)]),
        min_display=random.choice([1, 1, 2, 3]),
        must_carry=[must] * (random.random() < 0.25),
        never_carry=[never] * (random.random() < 0.25),
    )


def plain_store(demand, budgets=(), store_id="s", price=10.0, cost=5.0, carried=False, brand=None, **rules):
    """Products a, b, ... with the given demand and no substitution."""
    count = len(demand)
    lists = StoreDemand(
        np.arange(count)[:, None], np.array(demand, float), np.zeros(count), 0, np.ones(count)
    )
    price, cost, carried = (np.resize(column, count) for column in (price, cost, carried))
    ids, brand = list("abcdefgh"[:count]), brand or [None] * count
    category = CategoryProblem("c", lists, ids, price, cost, brand, carried, Rules(**rules))
    return StoreProblem(store_id, [category], budgets)


def broken_rules(problem, units):
    lines = pd.DataFrame(
        [
            (c.category, *row)
            for c in problem.categories
            for row in zip(c.product_ids, c.brand, c.price, c.unit_cost, strict=True)
        ],
        columns=["category", "product_id", "brand", "price", "unit_cost"],
    )
    rules = {c.category: c.rules for c in problem.categories}
    return [broken.rule for broken in check_store(lines.assign(units=units), rules, problem.budgets)]
