"""Simulated allocation problems, and the checker applied to them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.assortment.allocation.checker import check_store
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, StoreProblem
from shelfwise.assortment.allocation.search import allocate_store
from shelfwise.assortment.classes import Classes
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


def plain_store(
    demand,
    budgets=(),
    store_id="s",
    price=10.0,
    cost=5.0,
    carried=False,
    brand=None,
    case_pack=None,
    space=None,
    **rules,
):
    """Products a, b, ... with the given demand and no substitution."""
    count = len(demand)
    lists = StoreDemand(
        np.arange(count)[:, None], np.array(demand, float), np.zeros(count), 0, np.ones(count)
    )
    price, cost, carried = (np.resize(column, count) for column in (price, cost, carried))
    ids, brand = list("abcdefgh"[:count]), brand or [None] * count
    category = CategoryProblem("c", lists, ids, price, cost, brand, carried, Rules(**rules), case_pack, space)
    return StoreProblem(store_id, [category], budgets)


def supply_of(**units):
    return pd.DataFrame({"product_id": list(units), "units": list(units.values())})


def lines_of(problem, units):
    """The checker's view of a store."""
    frames = [
        pd.DataFrame(
            {"category": c.category, "product_id": c.product_ids, "brand": c.brand, "price": c.price}
            | {"unit_cost": c.unit_cost, "case_pack": c.case_pack, "space": c.space, "carried": c.carried}
        )
        for c in problem.categories
    ]
    quota = [problem.quota.get(product) for product in problem.product_ids]
    return pd.concat(frames, ignore_index=True).assign(units=units, quota=quota)


def broken_rules(problem, units):
    rules = {c.category: c.rules for c in problem.categories}
    return [broken.rule for broken in check_store(lines_of(problem, units), rules, problem.budgets)]


def random_classes(random, products, shoppers, draws=32, classes=8, doubt=0.3, twins=0):
    """Demand from classes alone. The last `twins` products are each of a family with one of the first."""
    taste = random.normal(0, 0.7, products) + random.normal(0, 1, (classes, products))
    attraction = np.exp(taste + random.normal(0, doubt, (draws, classes, products))) / products
    family = np.append(np.arange(products - twins), np.arange(twins))
    counts = (
        shoppers * random.dirichlet(np.full(classes, 5)) * random.lognormal(0, doubt / 3, (draws, classes))
    )
    surprise = random.lognormal(0, doubt, (2, draws // 2, products))
    surprise = (surprise / surprise.mean(axis=1, keepdims=True)).reshape(draws, products)
    mixture = Classes(counts, attraction[..., family], family, surprise)
    return demand_of(mixture, random.uniform(1, 1.3, products))


def demand_of(classes, per_choice=1.0):
    count = len(classes.family)
    no_lists = np.zeros((0, 0), int), np.zeros(0)
    return StoreDemand(*no_lists, np.zeros(count), 0, np.resize(per_choice, count), classes)


def changed(problem, change=lambda category: {}, **rules):
    """The problem with other rules, and with the fields that `change` gives for each category."""
    categories = [replace(c, rules=c.rules.model_copy(update=rules)) for c in problem.categories]
    return replace(problem, categories=[replace(c, **change(c)) for c in categories])


def with_classes(problem, seed, demand=8, **shape):
    random = np.random.default_rng(seed)

    def change(category):
        count = len(category.product_ids)
        return {"demand": random_classes(random, count, 1.5 * demand * count, **shape)}

    return changed(problem, change)


def with_shelf_rules(problem, seed, packs=True, space=True, changes=True):
    """The problem with random case packs, space and limits on changes. A seed gives every store the same packs."""
    random = np.random.default_rng(seed)

    def change(category):
        count = len(category.product_ids)
        case_pack, spaces = random.choice([1, 2, 3, 6], count), random.uniform(0.5, 3, count).round(1)
        rules = {
            "max_space": round(spaces.sum() * random.uniform(0.35, 0.8), 1) if space else None,
            "max_changes": int(random.integers(count // 3 + 2)) if changes else None,
        }
        fields = {"case_pack": case_pack if packs else None, "space": spaces}
        return fields | {"rules": category.rules.model_copy(update=rules)}

    return changed(problem, change)


def random_budgets(problems, seed):
    """One to three chain budgets, each a share of what the stores would spend without it."""
    random = np.random.default_rng([seed, 1])
    lines = pd.concat(lines_of(p, allocate_store(p).units) for p in problems)
    scopes = [(None, None), ("c0", None), (None, "a"), (None, "b"), ("c0", "c")]
    chosen = random.choice(len(scopes), random.integers(1, 4), replace=False, p=[0.4, 0.15, 0.15, 0.15, 0.15])
    return [Budget(round(spent(lines, *scopes[s]) * random.uniform(0.3, 0.9), 2), *scopes[s]) for s in chosen]


def spent(lines, category=None, brand=None):
    covered = ((lines["category"] == category) | (category is None)) & (
        (lines["brand"] == brand) | (brand is None)
    )
    return (lines["units"] * lines["unit_cost"] * covered).sum()


def chain_lines(problems, stores):
    return pd.concat(lines_of(p, store.units) for p, store in zip(problems, stores, strict=True))


def same_halves(problem):
    """The problem, valued on the draws that choose its plan."""

    def change(category):
        half = category.demand.choosing.classes
        twice = {
            name: np.concatenate([getattr(half, name)] * 2) for name in ("shoppers", "attraction", "surprise")
        }
        return {"demand": replace(category.demand, classes=replace(half, **twice))}

    return changed(problem, change)
