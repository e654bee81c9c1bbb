from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.stats import poisson

from shelfwise.assortment.allocation.problem import Budget, value_units
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.assortment.allocation.search import allocate_range, allocate_store
from shelfwise.assortment.rules import Rules
from shelfwise.errors import Infeasible, InputError
from tests.libs.assortment.allocation_cases import broken_rules, plain_store, random_chain


def units(problem):
    return allocate_store(problem).units.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_model_matches_brute_force(seed):
    problems, supply = random_chain(seed, stores=2, products=3, demand=1.2)
    supply = supply.set_index("product_id").reindex(problems[0].product_ids, fill_value=3).clip(upper=4)
    choices = [np.array(c) for c in product(*(range(n + 1) for n in supply["units"]))]
    legal = [[(c, value_units(p, c).value) for c in choices if not broken_rules(p, c)] for p in problems]
    limit = supply["units"].to_numpy()
    values = [v + w for (a, v), (b, w) in product(*legal) if (a + b <= limit).all()]
    if values:
        exact = allocate_exactly(problems, supply.reset_index())
        assert sum(store.value for store in exact) == pytest.approx(max(values), abs=1e-4)
    else:
        with pytest.raises(Infeasible):
            allocate_exactly(problems, supply.reset_index())


@pytest.mark.parametrize("seed", range(25))
def test_a_store_is_within_one_percent_of_exact_and_under_its_bound(seed):
    (problem,), _ = random_chain(seed, stores=1, categories=2, products=4)
    try:
        (exact,) = allocate_exactly([problem], gap=1e-4)
    except Infeasible:
        with pytest.raises(Infeasible):
            allocate_store(problem)
        return
    found = allocate_store(problem)
    assert found.value >= exact.value - 0.01 * abs(exact.value)
    assert found.bound >= exact.value - 1e-6


@given(st.integers(0, 10**6), st.sampled_from([1, 4]), st.sampled_from([8, 60]))
def test_larger_stores_obey_every_rule(seed, categories, demand):
    (problem,), _ = random_chain(seed, stores=1, categories=categories, products=25, demand=demand)
    assert broken_rules(problem, allocate_store(problem).units) == []


def test_a_slow_seller_is_stocked_only_if_it_pays_for_its_leftover():
    allocation = allocate_store(plain_store([0.6, 0.01, 2.5]))
    assert allocation.units.tolist() == [1, 0, 3]
    assert allocation.expected_revenue == pytest.approx([6, 0, 25])


def test_a_display_above_demand_takes_budget_and_earns_only_the_demand():
    allocation = allocate_store(plain_store([0.6, 9], [Budget(40)], min_display=4, must_carry=["a"]))
    assert allocation.units.tolist() == [4, 4]
    assert allocation.expected_revenue == pytest.approx([6, 40])


@pytest.mark.parametrize("demand", [0.7, 12, 90, 2500])
def test_the_stochastic_model_is_a_newsvendor(demand):
    allocation = allocate_store(plain_store([demand], model="stochastic", leftover_cost=0.5))
    (stocked,), counts = allocation.units, np.arange(4000)
    assert abs(stocked - poisson.ppf(10 / 12.5, demand)) <= (demand > 40)
    sold = np.minimum(stocked, counts) @ poisson.pmf(counts, demand)
    assert allocation.value == pytest.approx(10 * sold - 2.5 * (stocked - sold))


@pytest.mark.parametrize("today", [[True, False, False], [False, False, True]])
def test_a_tie_keeps_todays_range(today):
    assert units(plain_store([5, 5, 5], carried=today, max_range=1)) == [5 * t for t in today]


def test_price_stands_in_for_cost_and_equal_products_share_a_shortage():
    found = units(plain_store([100, 200, 300], [Budget(3000)], cost=np.nan, carried=True))
    assert sum(found) == 300
    assert found == pytest.approx([50, 100, 150], rel=0.25)


def test_quotas_bind_and_supply_prices_steer():
    assert units(replace(plain_store([5, 5, 5]), quota={"a": 2}, supply_price={"b": 11})) == [2, 0, 5]


def test_a_brand_budget_can_rule_out_the_cheapest_range():
    budgets = [Budget(1, brand="x"), Budget(6)]
    assert units(plain_store([1, 1, 1], budgets, cost=[1, 2, 5], brand=list("xxy"), min_range=2)) == [1, 0, 1]


def test_todays_range_is_valued_under_the_same_budget():
    problem = plain_store([4, 9, 3], [Budget(25)], price=[10, 20, 8], carried=[True, False, True])
    assert allocate_range(problem).units.tolist() == [4, 0, 1]
    assert allocate_range(replace(problem, budgets=[Budget(5)])).units.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"must_carry": ["a", "b"], "max_range": 1}, "must_carry.*max_range"),
        ({"never_carry": ["a"], "min_range": 2}, "min_range.*never_carry"),
        ({"must_carry": ["a"], "min_display": 3}, "must_carry.*store budget"),
        ({"min_range": 2, "min_display": 2}, "min_range.*store budget"),
    ],
)
def test_clashing_rules_are_named(rules, message):
    with pytest.raises(Infeasible, match=message):
        allocate_store(plain_store([5, 5], [Budget(12)], **rules))


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="unit_cost"):
        plain_store([1], cost=np.nan, objective="margin")
    with pytest.raises(InputError, match="not a number"):
        plain_store([np.nan])
    with pytest.raises(ValidationError, match="both name 7"):
        Rules(must_carry=[7], never_carry=["7"])
