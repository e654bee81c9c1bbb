"""Chains that have an allocation are not refused."""

from unittest.mock import Mock

import pandas as pd
import pytest

from shelfwise.assortment.allocation.checker import check_supply
from shelfwise.assortment.allocation.coordination import (
    allocate_chain,
    budget_supply,
    opening_terms,
    plan_store,
    reserve_ranges,
    settle_supply,
)
from shelfwise.assortment.allocation.problem import Budget
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.errors import Infeasible
from tests.libs.assortment.allocation_cases import (
    broken_rules,
    plain_store,
    random_chain,
    supply_of,
)


def rows(reserved):
    return list(reserved.itertuples(index=False, name=None))


@pytest.mark.parametrize("seed", range(30))
def test_ranges_are_reserved_exactly_when_an_allocation_exists(seed):
    problems, supply = random_chain(seed, stores=3, products=3, demand=3)
    budgets = [Budget(80), Budget(30, brand="a")]
    try:
        allocate_exactly(problems, supply, gap=1e9, budgets=budgets)
    except Infeasible:
        with pytest.raises(Infeasible):
            allocate_chain(problems, supply, budgets=budgets)
        return
    reserved = reserve_ranges(problems, supply, budgets)
    assert check_supply(reserved, pd.concat([supply, budget_supply(budgets)])) == []


def test_a_chain_that_the_bids_refuse_is_planned_again_with_reserved_ranges(monkeypatch):
    problems, supply = random_chain(127, stores=2, categories=6, products=3, demand=3)
    reserve = Mock(wraps=reserve_ranges)
    monkeypatch.setattr("shelfwise.assortment.allocation.coordination.reserve_ranges", reserve)
    chain = allocate_chain(problems, supply)
    assert reserve.call_count == 1
    assert check_supply(chain.to_frame(), supply) == []
    assert not any(broken_rules(p, store.units) for p, store in zip(problems, chain.stores, strict=True))


def test_a_store_that_is_infeasible_alone_is_skipped_and_a_shortage_is_refused():
    broke = plain_store([5], [Budget(1)], store_id="broke", min_range=1)
    needy = [plain_store([5], store_id=s, min_range=1, min_display=2) for s in "xy"]
    assert rows(reserve_ranges([broke, *needy], supply_of(a=4))) == [("x", "a", 2), ("y", "a", 2)]
    assert reserve_ranges(needy, supply_of(a=1)).empty
    with pytest.raises(Infeasible, match="supply"):
        reserve_ranges(needy, supply_of(a=3))


def test_a_chain_budget_is_reserved_in_cents():
    budgets = [Budget(100)]
    reserved = reserve_ranges(
        [plain_store([5, 5], cost=[9, 1.11], min_range=1, min_display=3)], supply_of(), budgets
    )
    assert rows(reserved) == [("s", budget_supply(budgets)["product_id"][0], 333)]


def test_a_shortage_excuses_a_store_that_may_not_change():
    frozen = [plain_store([5], store_id=s, carried=True, max_changes=0) for s in "xy"]
    assert len(reserve_ranges(frozen, supply_of(a=2))) == 2
    assert reserve_ranges(frozen, supply_of(a=1)).empty
    assert allocate_chain(frozen, supply_of(a=1)).value == 10


def test_reserved_units_are_carried_through_a_round_and_may_be_absent(monkeypatch):
    monkeypatch.setattr("shelfwise.assortment.allocation.coordination.SMALL", 0)
    problems, supply = [plain_store([0.01], store_id="weak"), plain_store([50])], supply_of(a=10)
    weak = opening_terms(["weak"], supply).assign(reserved=3)
    strong = opening_terms(["s"], supply).drop(columns=["reserved", "ceded"])
    bids = pd.concat(plan_store(p, terms, 1)[1] for p, terms in zip(problems, (weak, strong), strict=True))
    assert rows(settle_supply(bids, supply, 1)[["store_id", "quota", "reserved"]]) == [
        ("s", 7, 0),
        ("weak", 3, 3),
    ]
