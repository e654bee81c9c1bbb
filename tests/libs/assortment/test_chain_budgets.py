"""Budgets that all stores share."""

from dataclasses import replace
from unittest.mock import Mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.assortment.allocation import coordination
from shelfwise.assortment.allocation.checker import check_chain_budgets, check_supply
from shelfwise.assortment.allocation.coordination import (
    BIDS,
    TERMS,
    allocate_chain,
    budget_supply,
    opening_terms,
    plan_store,
    settle_supply,
)
from shelfwise.assortment.allocation.problem import Budget
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.assortment.rules import Rules
from shelfwise.errors import Infeasible, InputError
from tests.libs.assortment.allocation_cases import (
    broken_rules,
    chain_lines,
    changed,
    plain_store,
    random_budgets,
    random_chain,
    spent,
    supply_of,
    with_classes,
    with_shelf_rules,
)


@pytest.mark.parametrize("shape", [(1, 4), (6, 3), (9, 3)], ids=["whole plans", "replanned", "estimated"])
def test_small_chains_come_within_two_percent_of_exact(shape, monkeypatch):
    monkeypatch.setattr(coordination, "REPLANNED_SPENDING", 0)
    found = best = 0
    for seed in range(3):
        problems, _ = random_chain(seed, 2, *shape, demand=3, rules=Rules())
        budgets = random_budgets(problems, seed)
        chain = allocate_chain(problems, budgets=budgets)
        assert check_chain_budgets(chain_lines(problems, chain.stores), budgets) == []
        found += chain.value
        best += sum(store.value for store in allocate_exactly(problems, gap=3e-3, budgets=budgets))
    assert found > 0.98 * best


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([10, 20]))
def test_budgets_hold_beside_supply_and_every_other_rule(seed, products):
    problems, supply = random_chain(seed, 3, 2, products, demand=20, rules=Rules(min_range=1, min_display=2))
    problems = [
        with_shelf_rules(with_classes(p, seed + s, draws=4), seed, changes=False)
        for s, p in enumerate(problems)
    ]
    budgets = random_budgets(problems, seed)
    chain = allocate_chain(problems, supply, budgets=budgets)
    assert check_chain_budgets(chain_lines(problems, chain.stores), budgets) == []
    assert check_supply(chain.to_frame(), supply) == []
    assert not any(broken_rules(p, store.units) for p, store in zip(problems, chain.stores, strict=True))


def test_thirty_brand_budgets_are_spent_with_one_search_a_round(monkeypatch):
    problems, _ = random_chain(0, stores=3, products=120, demand=40, rules=Rules())
    brands = [f"b{j % 30}" for j in range(120)]
    problems = [with_classes(replace(p, budgets=()), s, demand=40) for s, p in enumerate(problems)]
    problems = [changed(p, lambda _: {"brand": brands}) for p in problems]
    free = chain_lines(problems, allocate_chain(problems).stores)
    budgets = [Budget(0.5 * spent(free, brand=brand), brand=brand) for brand in brands[:30]]
    search = Mock(wraps=coordination.search)
    monkeypatch.setattr(coordination, "search", search)
    chain = allocate_chain(problems, budgets=budgets)
    lines = chain_lines(problems, chain.stores)
    assert check_chain_budgets(lines, budgets) == []
    assert spent(lines) > 0.97 * sum(budget.amount for budget in budgets)
    assert search.call_count == 3 * chain.rounds


def test_money_goes_where_it_earns_most_after_must_carry():
    weak = plain_store([9], store_id="weak", price=6.0, must_carry=["a"], min_display=2)
    chain = allocate_chain([weak, plain_store([50])], budgets=[Budget(60)])
    assert [store.units.tolist() for store in chain.stores] == [[2], [10]]
    with pytest.raises(Infeasible, match=r"must_carry.*chain budget is 15.00"):
        allocate_chain([weak, replace(weak, store_id="twin")], budgets=[Budget(15)])


@pytest.mark.parametrize(
    "budget", [Budget(120), Budget(1e30), Budget(float("inf")), Budget(0, brand="unknown")]
)
def test_a_slack_budget_takes_one_pass(budget):
    chain = allocate_chain([plain_store([5, 7], store_id=s) for s in "xy"], budgets=[budget])
    assert (chain.rounds, chain.value) == (1, 240)


def test_each_scope_has_one_row_in_cents():
    rows = budget_supply([Budget(9), Budget(0.29), Budget(1.019, "x"), Budget(2, brand="x")])
    assert rows["product_id"].is_unique
    assert sorted(rows["units"]) == [29, 101, 200]


def test_a_budget_settles_alike_alone_or_with_products():
    problems, supply = random_chain(3, products=30, rules=Rules())
    budgets = random_budgets(problems, 3)
    supply = pd.concat([supply, budget_supply(budgets)])
    bids = pd.concat(plan_store(p, opening_terms([p.store_id], supply), 1, 0, budgets)[1] for p in problems)
    together = settle_supply(bids, supply, 1)
    apart = [settle_supply(rows[::-1], supply, 1) for _, rows in bids.groupby("product_id")]
    pd.testing.assert_frame_equal(together, pd.concat(apart, ignore_index=True))
    assert together.groupby("product_id")["quota"].sum().to_dict() == dict(supply.to_numpy())
    assert (bids.dtypes.astype(str).to_dict(), together.dtypes.astype(str).to_dict()) == (BIDS, TERMS)


def test_a_budget_that_is_missing_from_the_terms_is_refused():
    with pytest.raises(InputError, match="budget_supply"):
        plan_store(plain_store([1]), opening_terms(["s"], supply_of(a=1)), 1, 0, [Budget(5)])
