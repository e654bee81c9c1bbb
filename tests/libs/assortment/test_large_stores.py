"""Stores of many products: the figures that are worked out for all categories at once, and the shorter search."""

from dataclasses import replace

import numpy as np
import pytest

from shelfwise.assortment import Rules, allocate_chain, allocate_store
from shelfwise.assortment.allocation.checker import check_supply
from shelfwise.assortment.allocation.layout import lay_out
from shelfwise.assortment.allocation.newsvendor import worth
from shelfwise.assortment.allocation.prospects import flows_by_draw
from tests.libs.assortment.allocation_cases import broken_rules, random_chain, with_classes, with_shelf_rules


def mixed_store(seed):
    """Two categories of classes, and one of lists."""
    (plain,), _ = random_chain(seed, 1, 3, 7, rules=Rules())
    doubtful = with_classes(plain, seed, twins=2)
    return replace(plain, categories=[doubtful.categories[0], plain.categories[1], doubtful.categories[2]])


@pytest.mark.parametrize("seed", range(5))
def test_flows_and_spreads_match_each_category_s_own_draws(seed):
    problem = mixed_store(seed)
    shelf = lay_out(problem)
    items = shelf.items
    flows = flows_by_draw(shelf, items["carried"], np.ones(len(items)), np.ones(shelf.surprise.shape))
    demand = (flows.certain + flows.chosen * shelf.surprise) * items["per_choice"]
    switchers = flows.certainly_displaced + flows.displaced.mean(axis=0)
    for c, category in enumerate(problem.categories):
        own, span = category.demand.choosing, shelf.span(c)
        draws = own.if_carried(category.carried)
        assert demand[:, span] == pytest.approx(np.broadcast_to(draws, (16, 7)), rel=1e-4)
        assert items["spread"][span] == pytest.approx(draws.std(0) / draws.mean(0).clip(1e-12), abs=1e-5)
        for j, alone in enumerate(np.eye(7, dtype=bool)):
            change = own.choices(category.carried & ~alone) - own.choices(category.carried | alone)
            assert switchers[span][j] == pytest.approx(change[~alone].sum(), rel=1e-3, abs=1e-4)


def test_a_product_s_worth_does_not_depend_on_what_was_asked_before():
    used, fresh = (lay_out(mixed_store(0)).items for _ in range(2))
    random = np.random.default_rng(0)
    for units, demand in zip(random.integers(1, 5, 200), random.choice([1.5, 4.0, 30.0], 200), strict=True):
        assert worth(used[0], units, demand) == worth(fresh.copy()[0], units, demand)


@pytest.mark.parametrize("rules", [Rules(), Rules(model="stochastic", max_range=12, min_display=3)])
def test_the_shorter_search_is_as_good_as_the_full_one(rules, monkeypatch):
    problem = with_classes(random_chain(0, 1, 10, 30, demand=30, rules=rules)[0][0], 0, demand=30)
    problem = replace(problem, budgets=problem.budgets[:1])
    short = allocate_store(problem)
    monkeypatch.setattr("shelfwise.assortment.allocation.shelf.LARGE_STORE", 10**9)
    assert short.value == pytest.approx(allocate_store(problem).value, rel=0.005)


@pytest.mark.parametrize("crowded", [False, True])
def test_a_chain_of_large_stores_obeys_every_rule(crowded):
    rules = Rules(min_range=3, max_range=20, min_display=2, must_carry=["p0-0"])
    problems, supply = random_chain(1, 3, 8, 30, demand=12, rules=rules)
    problems = [with_classes(problem, s) for s, problem in enumerate(problems)]
    if crowded:
        problems = [with_shelf_rules(problem, 0, changes=False) for problem in problems]
    chain = allocate_chain(problems, supply)
    assert check_supply(chain.to_frame(), supply) == []
    assert not any(broken_rules(p, store.units) for p, store in zip(problems, chain.stores, strict=True))
    assert all(store.value <= store.bound < np.inf for store in chain.stores)
