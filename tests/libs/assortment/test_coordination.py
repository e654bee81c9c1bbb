import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment.allocation.checker import check_supply
from shelfwise.assortment.allocation.coordination import (
    BIDS,
    TERMS,
    allocate_chain,
    opening_terms,
    plan_store,
    settle_supply,
)
from shelfwise.assortment.allocation.problem import Budget
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.assortment.rules import Rules
from shelfwise.errors import Infeasible, InputError
from tests.libs.assortment.allocation_cases import broken_rules, plain_store, random_chain, supply_of


def shortfall(problems, supply):
    """A lawful allocation's share below the exact one, or None where both find that there is none."""
    try:
        best = sum(store.value for store in allocate_exactly(problems, supply, gap=1e-3))
    except Infeasible:
        with pytest.raises(Infeasible):
            allocate_chain(problems, supply)
        return None
    chain = allocate_chain(problems, supply)
    assert check_supply(chain.to_frame(), supply) == []
    assert not any(map(broken_rules, problems, units(chain)))
    return 1 - chain.value / best


def units(chain):
    return [store.units.tolist() for store in chain.stores]


def test_scarce_supply_is_shared_legally_and_close_to_exactly():
    shortfalls = []
    for seed in range(12):
        if (gap := shortfall(*random_chain(seed, products=4, demand=3))) is not None:
            shortfalls.append(gap)
    assert len(shortfalls) > 6
    assert np.mean(shortfalls) < 0.01


@pytest.mark.parametrize("model", ["expected", "stochastic"])
def test_a_larger_chain_obeys_every_rule_in_any_store_order(model):
    rules = Rules(model=model, min_range=8, max_range=15, min_display=3, must_carry=["p0-0"])
    problems, supply = random_chain(1, stores=8, categories=2, products=20, demand=20, rules=rules)
    chain = allocate_chain(problems, supply)
    assert check_supply(chain.to_frame(), supply) == []
    assert not any(map(broken_rules, problems, units(chain)))
    assert units(allocate_chain(problems[::-1], supply[::-1]))[::-1] == units(chain)


@pytest.mark.parametrize("supply", [None, supply_of(a=10), supply_of(unknown=1)])
def test_slack_supply_takes_one_pass(supply):
    chain = allocate_chain([plain_store([5, 7], store_id=s) for s in "xy"], supply)
    assert (chain.rounds, units(chain)) == (1, [[5, 7], [5, 7]])


def test_must_carry_is_served_before_a_better_store():
    weak = plain_store([0.1], store_id="weak", must_carry=["a"], min_display=3)
    assert units(allocate_chain([weak, plain_store([50])], supply_of(a=10))) == [[3], [7]]
    with pytest.raises(Infeasible, match=r"must_carry.*supply is 5"):
        allocate_chain([weak, plain_store([9], must_carry=["a"], min_display=3)], supply_of(a=5))


@pytest.mark.parametrize("small", [0, 16], ids=["by product", "by plan"])
def test_min_range_is_served_before_a_better_store(small, monkeypatch):
    monkeypatch.setattr("shelfwise.assortment.allocation.coordination.SMALL", small)
    weak = plain_store([0.1, 0.1], store_id="weak", min_range=1, min_display=2)
    chain = allocate_chain([weak, plain_store([50, 50])], supply_of(a=4, b=4))
    assert [sum(store) for store in units(chain)] == [2, 6]


@pytest.mark.parametrize("small", [0, 16], ids=["by product", "by plan"])
def test_supply_that_a_store_cannot_afford_goes_elsewhere(small, monkeypatch):
    monkeypatch.setattr("shelfwise.assortment.allocation.coordination.SMALL", small)
    poor = plain_store([50, 50], [Budget(50)], store_id="poor", price=30.0)
    chain = allocate_chain([poor, plain_store([50, 50])], supply_of(a=20, b=20))
    to_poor, to_rest = (sum(store) for store in units(chain))
    assert to_poor + to_rest == 40
    # The best is 10. Bids by product are damped, which may leave one unit with the other store.
    assert to_poor in ((10,) if small else (9, 10))


@pytest.mark.parametrize("seed", range(10))
def test_bids_by_product_come_within_a_percent_of_exactly(seed):
    gap = shortfall(*random_chain(seed, stores=2, categories=6, products=3, demand=3))
    assert gap is None or gap < 0.01


@pytest.mark.parametrize(
    "seed", [116, 119], ids=["one store has no other range", "a refused claim is not repeated"]
)
def test_stores_that_need_the_same_product_for_min_range_both_get_a_range(seed):
    problems, supply = random_chain(seed, stores=2, categories=6, products=3, demand=3)
    chain = allocate_chain(problems, supply)
    assert check_supply(chain.to_frame(), supply) == []
    assert not any(map(broken_rules, problems, units(chain)))


def test_products_settle_alike_in_any_batch_and_frames_keep_their_types():
    problems, supply = random_chain(3, products=20, rules=Rules())
    bids = pd.concat(plan_store(p, opening_terms([p.store_id], supply), 1)[1] for p in problems)
    together = settle_supply(bids, supply, 1)
    apart = [settle_supply(rows[::-1], supply, 1) for _, rows in bids.groupby("product_id")]
    pd.testing.assert_frame_equal(together, pd.concat(apart, ignore_index=True))
    assert bids.dtypes.astype(str).to_dict() == BIDS
    assert together.dtypes.astype(str).to_dict() == TERMS


def test_negative_supply_is_refused():
    with pytest.raises(InputError, match="supply"):
        allocate_chain([plain_store([1])], supply_of(a=-1))
