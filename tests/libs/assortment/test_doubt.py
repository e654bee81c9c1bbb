"""The allocator on classes of shopper in many draws: spread, the two halves, and hurdles."""

import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from shelfwise.assortment.allocation.layout import lay_out
from shelfwise.assortment.allocation.newsvendor import counted_sales
from shelfwise.assortment.allocation.polish import restock
from shelfwise.assortment.allocation.problem import StoreProblem, value_units
from shelfwise.assortment.allocation.prospects import prospects
from shelfwise.assortment.allocation.reference import allocate_exactly
from shelfwise.assortment.allocation.search import allocate_range, allocate_store
from shelfwise.assortment.classes import Classes
from shelfwise.assortment.rules import Rules
from shelfwise.errors import InputError
from shelfwise.sales import capped_sales
from tests.libs.assortment.allocation_cases import (
    broken_rules,
    changed,
    demand_of,
    plain_store,
    random_chain,
    same_halves,
    with_classes,
)


def doubtful_store(seed, products=6, categories=1, twins=1, classes=8, **rules):
    (problem,), _ = random_chain(seed, 1, categories, products, demand=12, rules=Rules(**rules))
    return with_classes(problem, seed, demand=12, twins=twins, classes=classes)


def one_class(shoppers, attraction, surprise, **settings):
    """A store with one class, whose attractions and surprises (draw, product) are alike in both halves."""
    attraction, surprise = (np.tile(a, (2, 1)) for a in np.broadcast_arrays(attraction, surprise))
    count = attraction.shape[1]
    classes = Classes(np.full((len(surprise), 1), shoppers), attraction[:, None], np.arange(count), surprise)
    return changed(plain_store([0] * count, **settings), lambda _: {"demand": demand_of(classes)})


def lone_product(spread, **settings):
    """Its mean demand is 100."""
    return one_class(200.0, [[1.0]], [[1 - spread], [1 + spread]], **settings)


def units(problem):
    return allocate_store(problem).units.tolist()


@given(st.integers(0, 10**6))
def test_the_search_forecasts_the_mean_of_the_choosing_draws(seed):
    problem = doubtful_store(seed, twins=3)
    demand, shelf = problem.categories[0].demand.choosing, lay_out(problem)
    offered = np.random.default_rng(seed).random(6) < 0.6
    restock(shelf, np.arange(6), offered.astype(int))
    assert shelf.items["demand"] == pytest.approx(demand.units(offered), rel=1e-5)
    added = [demand.units(offered | (np.arange(6) == j))[j] for j in range(6)]
    assert prospects(shelf, 0)[0] == pytest.approx(added, rel=1e-5)


@pytest.mark.parametrize("spread", [0.01, 0.2, 0.6, 1.0])
@pytest.mark.parametrize("mean", [0.4, 7.0, 39.0, 41.0, 900.0])
def test_stochastic_sales_are_close_to_negative_binomial(mean, spread):
    stocks = np.ceil(mean * np.array([0.5, 1, 1.5, 4])).astype(int)
    exact = capped_sales(np.array(mean), stocks, spread**-2)
    found = [counted_sales(stock, mean, spread) for stock in stocks]
    assert found == pytest.approx(exact, rel=1e-7 if mean < 40 else 0.015)


def test_stock_under_the_expected_model_is_a_lognormal_quantile():
    sigma = np.sqrt(np.log1p(0.4**2))
    best = stats.lognorm(sigma, scale=100 * np.exp(-(sigma**2) / 2)).ppf(10 / 12.5)
    assert units(lone_product(0.4, carried=True, leftover_cost=0.5, max_safety_stock=9)) == pytest.approx(
        [best], abs=1
    )
    assert units(lone_product(0.4, carried=True, leftover_cost=0.5)) == [120]


@pytest.mark.parametrize("model", ["expected", "stochastic"])
def test_doubt_buys_no_safety_stock_of_an_introduction(model):
    assert units(lone_product(0.4, model=model)) == units(lone_product(0, model=model))
    assert units(lone_product(0.4, model=model, caution=0, max_safety_stock=9))[0] > 150


def test_the_valuing_draws_value_a_plan_and_do_not_choose_it():
    problem = doubtful_store(1)
    demand = problem.categories[0].demand
    shoppers = demand.classes.shoppers * np.where(np.arange(32) < 16, 1, 0.3)[:, None]
    poorer = replace(demand, classes=replace(demand.classes, shoppers=shoppers))
    first, second = allocate_store(problem), allocate_store(changed(problem, lambda _: {"demand": poorer}))
    assert second.units.tolist() == first.units.tolist()
    assert second.value < 0.8 * first.value


def test_sales_by_draw_broadcast_a_category_without_classes():
    doubtful, certain = doubtful_store(2).categories[0], plain_store([2.5, 9]).categories[0]
    stock = np.full(8, 5)
    valued = value_units(StoreProblem("s", [doubtful, certain]), stock)
    assert valued.sales_draws[:, :6] == pytest.approx(
        np.minimum(doubtful.demand.draws(stock[:6] > 0)[16:], 5)
    )
    assert valued.sales_draws[:, 6:].tolist() == [[2.5, 5]] * 16
    assert valued.expected_sales == pytest.approx(valued.sales_draws.mean(axis=0))


@pytest.mark.parametrize("seed", range(6))
def test_without_caution_a_store_is_close_to_exact_and_under_its_bound(seed):
    problem = doubtful_store(seed, products=5, caution=0, model=["expected", "stochastic"][seed % 2])
    assert allocate_store(problem).bound >= allocate_exactly([problem], gap=1e-3)[0].value
    problem = same_halves(problem)
    assert allocate_store(problem).value >= 0.98 * allocate_exactly([problem], gap=1e-3)[0].value


def test_a_category_of_thousands_is_planned_in_seconds():
    allocate_store(doubtful_store(0))  # compiles
    problem = doubtful_store(0, products=4000, twins=200, classes=32, max_range=1500)
    start = time.process_time()
    found = allocate_store(problem)
    assert time.process_time() - start < 20
    assert broken_rules(problem, found.units) == []
    assert found.value > allocate_range(problem).value


@pytest.mark.parametrize(("caution", "stocked"), [(4, True), (5, False)])
def test_an_introduction_must_beat_its_doubt(caution, stocked):
    # With 100 units, sales are 60 or 100, so the gain's deviation is 200. The search expects to sell 85.
    assert (units(lone_product(0.4, leftover_cost=0, caution=caution))[0] > 0) == stocked


@pytest.mark.parametrize(("cost", "expected"), [(9, [0, 7]), (11, [5, 0])])
def test_a_swap_pays_for_two_changes_which_are_no_part_of_its_value(cost, expected):
    found = allocate_store(plain_store([5, 7], carried=[True, False], max_range=1, change_cost=cost))
    assert (found.units.tolist(), found.value) == (expected, 10 * sum(expected))


@pytest.mark.parametrize(
    ("pulls", "caution", "kept"), [((2, 2), 0.01, False), ((0.5, 8), 0.01, True), ((0.5, 8), 0, False)]
)
def test_a_drop_needs_evidence_that_its_shoppers_switch(pulls, caution, kept):
    attraction = np.array(pulls, float)[:, None] * [1, 1]
    problem = one_class(300.0, attraction, 1.0, price=[10, 3], cost=1.0, carried=True, caution=caution)
    assert (units(problem)[1] > 0) == kept


def test_the_baseline_pays_no_hurdles():
    problem = doubtful_store(3, products=12)
    wary = changed(problem, caution=9, change_cost=1e4, max_changes=0)
    offered = ~problem.categories[0].carried
    assert allocate_range(wary, offered).value == allocate_range(changed(problem, caution=0), offered).value


@given(st.integers(0, 10**6), st.sampled_from([6, 50]), st.sampled_from(["expected", "stochastic"]))
def test_doubtful_stores_obey_every_rule(seed, products, model):
    problem = doubtful_store(
        seed, products, 2, model=model, min_range=2, max_range=products // 2, min_display=2
    )
    found = allocate_store(problem)
    assert broken_rules(problem, found.units) == []
    assert found.value <= found.bound


def test_bad_classes_are_refused():
    with pytest.raises(InputError, match="not a number"):
        one_class(1.0, [[np.nan]], 1.0)
    with pytest.raises(InputError, match="same number of draws"):
        StoreProblem("s", [*lone_product(0.1).categories, *doubtful_store(0).categories])
