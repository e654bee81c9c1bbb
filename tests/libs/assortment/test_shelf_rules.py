"""Case packs, shelf space and the limit on changes."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.assortment.allocation.checker import check_supply
from shelfwise.assortment.allocation.coordination import (
    allocate_chain,
    opening_terms,
    plan_store,
    settle_supply,
)
from shelfwise.assortment.allocation.problem import Budget, value_units
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.assortment.allocation.search import allocate_range, allocate_store
from shelfwise.assortment.rules import Rules
from shelfwise.errors import Infeasible, InputError
from tests.libs.assortment.allocation_cases import (
    broken_rules,
    changed,
    plain_store,
    random_chain,
    supply_of,
    with_classes,
    with_shelf_rules,
)


def units(problem):
    return allocate_store(problem).units.tolist()


@pytest.fixture(params=[(16, 24), (0, 24), (0, 0)], ids=["whole plans", "replanned", "estimated"])
def any_bids(request, monkeypatch):
    for name, limit in zip(("SMALL", "REPLANNED"), request.param, strict=True):
        monkeypatch.setattr(f"shelfwise.assortment.allocation.coordination.{name}", limit)


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_model_matches_brute_force(seed):
    (problem,), _ = random_chain(seed, stores=1, products=3, demand=3)
    problem = replace(
        with_shelf_rules(problem, seed), quota=dict(zip(problem.product_ids, (6, 6, 2), strict=True))
    )
    choices = map(
        np.array,
        product(
            *(range(0, n + 1, pack) for n, pack in zip((6, 6, 2), problem.categories[0].packs, strict=True))
        ),
    )
    if values := [value_units(problem, c).value for c in choices if not broken_rules(problem, c)]:
        assert allocate_exactly([problem])[0].value == pytest.approx(max(values), abs=1e-4)
    else:
        with pytest.raises(Infeasible):
            allocate_exactly([problem])


@pytest.mark.parametrize("seed", range(20))
def test_a_store_is_within_one_percent_of_exact(seed):
    (problem,), _ = random_chain(seed, stores=1, categories=2, products=5)
    problem = with_shelf_rules(problem, seed, space=seed % 3 != 0, changes=seed % 3 != 1)
    try:
        (exact,) = allocate_exactly([problem], gap=1e-3)
    except Infeasible:
        with pytest.raises(Infeasible):
            allocate_store(problem)
        return
    found = allocate_store(problem)
    assert broken_rules(problem, found.units) == []
    assert exact.value - 0.01 * abs(exact.value) <= found.value <= found.bound


@given(st.integers(0, 10**6), st.sampled_from([12, 60]), st.booleans(), st.booleans())
def test_larger_stores_obey_every_rule(seed, products, doubtful, space):
    rules = Rules(min_range=2, max_range=products * 2 // 3, min_display=2, never_carry=["p0-1"])
    (problem,), _ = random_chain(seed, stores=1, categories=2, products=products, demand=60, rules=rules)
    problem = with_shelf_rules(with_classes(problem, seed) if doubtful else problem, seed, space=space)
    if space:  # enough changes to reach a range that fits
        problem = changed(problem, max_changes=products // 2)
    assert broken_rules(problem, allocate_store(problem).units) == []


def test_a_last_pack_is_taken_only_if_it_pays_and_a_display_rounds_up():
    problem = plain_store([13, 17, 2], case_pack=[6, 6, 4], min_display=5, leftover_cost=0.5)
    assert units(problem) == [12, 18, 8]
    assert units(replace(problem, quota={"b": 17, "c": 7})) == [12, 12, 0]


def test_space_goes_to_the_products_that_earn_most_from_it():
    assert units(plain_store([10, 7, 6], space=[4, 2, 2], max_space=4)) == [0, 7, 6]


def test_the_baseline_drops_products_only_if_todays_range_does_not_fit():
    problem = plain_store([10, 0.01, 6], space=[4, 2, 2], case_pack=[5, 2, 3], carried=True, max_space=8)
    assert allocate_range(problem).units.tolist() == [10, 2, 6]
    assert allocate_range(changed(problem, max_space=7)).units.tolist() == [10, 0, 6]


def test_the_best_changes_are_made_and_forced_ones_are_free():
    problem = plain_store([1, 5, 9, 3, 7], carried=[True, False, False, False, False], max_changes=1)
    assert units(problem) == [1, 0, 9, 0, 0]
    assert units(changed(problem, never_carry=("a",), must_carry=("d",))) == [0, 0, 9, 3, 0]
    assert units(changed(problem, min_range=2)) == [1, 0, 9, 0, 7]
    assert units(replace(problem, quota={"a": 0})) == [0, 0, 9, 0, 0]


def test_a_wide_category_makes_its_few_best_changes():
    random = np.random.default_rng(0)
    (problem,), _ = random_chain(0, stores=1, products=300, demand=50, rules=Rules(max_changes=4))
    problem = replace(with_classes(problem, 0, demand=50), budgets=())
    category = problem.categories[0]
    best = allocate_store(changed(problem, caution=0))
    assert np.sum((best.units > 0) != category.carried) == 4
    for _ in range(10):
        other = category.carried ^ np.isin(np.arange(300), random.choice(300, 4))
        assert allocate_range(problem, other).value < best.value


@pytest.mark.usefixtures("any_bids")
def test_supply_does_not_strip_a_store_that_may_not_change():
    weak = plain_store(
        [0.1, 0.1, 3], store_id="weak", carried=[True, True, False], max_changes=1, min_display=2
    )
    chain = allocate_chain([weak, plain_store([50, 50])], supply_of(a=10, b=10))
    assert broken_rules(weak, chain.stores[0].units) == []
    assert check_supply(chain.to_frame(), supply_of(a=10, b=10)) == []


@pytest.mark.usefixtures("any_bids")
def test_bids_and_quotas_are_whole_packs():
    problems = [plain_store([demand], store_id=f"s{demand}", case_pack=[6]) for demand in (14, 25)]
    supply = supply_of(a=28)
    bids = pd.concat(plan_store(p, opening_terms([p.store_id], supply), 1)[1] for p in problems)
    quotas = settle_supply(bids, supply, 1)["quota"]
    assert set(bids["units"] % 6) == set(quotas % 6) == {0}
    assert quotas.sum() == 24
    assert allocate_chain(problems, supply).value == 240


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"must_carry": ["a"], "space": [3, 1], "max_space": 2}, "must_carry.*max_space"),
        ({"min_range": 2, "max_space": 1}, "min_range.*max_space"),
        ({"carried": True, "max_changes": 0, "budgets": [Budget(9)]}, "max_changes.*store budget"),
    ],
)
def test_clashing_rules_are_named(settings, message):
    with pytest.raises(Infeasible, match=message):
        allocate_store(plain_store([5, 5], **settings))


@pytest.mark.parametrize(
    "bad", [{"case_pack": [0]}, {"case_pack": [1.5]}, {"space": [np.nan]}, {"space": [-1]}]
)
def test_bad_packs_and_space_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        plain_store([1], **bad)
