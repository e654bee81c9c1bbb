from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.errors import InputError, ShelfwiseError
from shelfwise.launch.pricing.checker import check_prices
from shelfwise.launch.pricing.ladder import Ladders, build_ladders
from shelfwise.launch.pricing.plan import price_group
from shelfwise.launch.pricing.reference import lp_bound_algorithm, possible_sums
from shelfwise.launch.pricing.rules import Rules
from shelfwise.launch.pricing.search import best_rungs


@dataclass
class Formula:
    """Demand from a function of each style's price and the group's sum."""

    units: object
    published: object = None

    def sales_table(self, ladders, sums):
        return self.units(ladders[:, :, None], sums) + np.zeros((*ladders.shape, len(sums)))

    def sales(self, prices):
        units = (self.published or self.units)(prices[:, None, None], np.round(prices.sum(keepdims=True), 2))
        return (units + np.zeros((len(prices), 1, 1)))[:, 0, 0]


STEADY = Formula(lambda price, total: 10.0)


def rugged(rng, count):
    phase, pace = rng.uniform(0, 6, (2, count, 1, 1))
    wave = rng.choice([0, 0.02, 3])
    return Formula(lambda price, total: (6 + np.sin(phase + pace * price + wave * total)) * 100 / price)


def irregular_ladders(rng, count):
    grid = rng.choice([1, 35, 500])
    lengths = rng.integers(1, 5, count)
    allowed = np.arange(4) < lengths[:, None]
    cents = rng.integers(2000, 9000, (count, 1)) + (grid * rng.integers(1, 6, (count, 4)) * allowed).cumsum(1)
    return Ladders(cents, allowed, rng.integers(lengths), [], [], [])


def group(price, **columns):
    return pd.DataFrame(
        {"style_id": [f"s{i}" for i in range(len(price))], "price": price, "msrp": 1e3} | columns
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_search_finds_the_brute_force_optimum_in_chunks_of_any_size(seed):
    rng = np.random.default_rng(seed)
    count = 1 + seed % 7
    ladders, demand = irregular_ladders(rng, count), rugged(rng, count)
    costs = rng.uniform(0, 60, count) * (seed % 2)
    options = [row[~np.isnan(row)] for row in ladders.prices]
    best = max((np.array(p) - costs) @ demand.sales(np.array(p)) for p in product(*options))
    for cells in (1, 200, 10**6):
        found = best_rungs(ladders, demand, costs, cells)
        prices = ladders.prices[np.arange(count), found.rungs]
        assert (prices - costs) @ demand.sales(prices) == pytest.approx(best, rel=1e-9)
        assert found.value == pytest.approx(best, rel=1e-9)
        assert best - 1e-9 <= found.bound <= best + 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_the_search_agrees_with_the_papers_algorithm(seed):
    rng = np.random.default_rng(seed)
    count = 1 + 3 * seed
    ladders, demand = irregular_ladders(rng, count), rugged(rng, count)
    sums = possible_sums(ladders.prices)
    values = ladders.prices[:, :, None] * demand.sales_table(ladders.prices, sums)
    reference = lp_bound_algorithm(ladders.prices, sums, values)
    found = best_rungs(ladders, demand, np.zeros(count))
    assert found.sums == len(sums)
    assert found.value == pytest.approx(reference.value, rel=1e-8)
    assert reference.prices @ demand.sales(reference.prices) == pytest.approx(found.value, rel=1e-8)


@pytest.mark.parametrize(
    ("current", "columns", "rules", "price", "reason"),
    [
        (59.9, {}, {}, 74.9, "largest increase"),
        (200, {}, {}, 230, "largest increase"),
        (49.9, {}, {}, 54.9, "+5 below 50"),
        (70, {"msrp": 100}, {}, 80, "20% off MSRP"),
        (90, {"msrp": 100}, {}, 90, "20% off MSRP"),
        (70, {"competitor_price": 80}, {}, 75, "competitor"),
        (70, {"competitor_price": 60}, {}, 70, "competitor"),
        (70, {"competitor_price": 60}, {"below_competitor": False}, 85, "largest increase"),
        (70, {"msrp": 60}, {}, 70, "MSRP of 60.00 is below"),
        (70, {"msrp": np.nan}, {}, 70, "no MSRP"),
        (70.125, {}, {"locked_styles": ["s0"]}, 70.125, "locked"),
        (57, {}, {"endings": [4.9, 9.9]}, 69.9, "largest increase"),
        (4000, {"msrp": 9000}, {"step": 100, "endings": [80]}, 4580, "largest increase"),
    ],
)
def test_steady_demand_rises_to_the_rule_that_the_reason_names(current, columns, rules, price, reason):
    styles, rules = group([current], **columns), Rules(**rules)
    plan = price_group(styles, STEADY, rules)
    assert plan.lines["price"].item() == price
    assert reason in plan.lines["reason"].item()
    assert plan.gain == pytest.approx(10 * (price - current))
    assert plan.gap < 1e-7
    assert check_prices(styles, plan.lines, rules) == []


def test_revenue_cuts_down_to_cost_where_margin_raises():
    styles, elastic = group([100.0], unit_cost=88.0), Formula(lambda price, total: 1e6 / price**2)
    for objective, price in (("revenue", 90), ("margin", 115)):
        rules = Rules(max_decrease_share=0.3, objective=objective)
        assert price_group(styles, elastic, rules).lines["price"].item() == price


def test_changes_stay_within_what_was_seen():
    seen = np.array([0, 200, np.nan]), np.array([66, 300, np.nan])
    lines = price_group(group([60.0] * 3), STEADY, Rules(), seen).lines
    assert lines["price"].tolist() == [65, 60, 75]
    assert lines["reason"].str.contains("history").tolist() == [True, True, False]


def test_ties_keep_todays_price_while_other_styles_move():
    demand = Formula(lambda price, total: np.where(price > 150, 10, np.where(price > 80, 900 / price, 0)))
    plan = price_group(group([60.0, 100.0, 200.0]), demand, Rules(max_decrease_share=0.1))
    assert plan.lines["price"].tolist() == [60, 100, 230]


def test_a_gain_that_the_published_forecast_denies_changes_nothing():
    demand = Formula(STEADY.units, lambda price, total: 1e5 / price**2)
    plan = price_group(group([60.0, 80.0]), demand, Rules())
    assert plan.lines["price"].tolist() == [60, 80]
    assert plan.lines["expected_revenue"].tolist() == pytest.approx([1e5 / 60, 1e5 / 80])
    assert plan.gain == 0


@pytest.mark.parametrize("count", [3, 60])
def test_curves_move_one_style_at_a_time(count):
    rng = np.random.default_rng(count)
    styles, demand = group(rng.integers(5000, 12000, count) / 100), rugged(rng, count)
    plan = price_group(styles, demand, Rules(endings=(4.9, 9.9)))
    assert len(plan.curves) >= 4 * count
    for point in plan.curves.itertuples():
        moved = (styles["style_id"] == point.style_id).to_numpy()
        units = demand.sales(np.where(moved, point.price, plan.lines["price"]))[moved].item()
        assert point.expected_revenue == pytest.approx(point.price * units)


@pytest.mark.parametrize(
    ("styles", "rules", "message"),
    [
        (group([]), {}, "at least one style"),
        (group([60, 70], style_id="a"), {}, "each style once"),
        (group([np.nan]), {}, "above zero"),
        (group([60]), {"objective": "margin"}, "no unit_cost"),
        (group([1e6], msrp=1e7), {}, "Raise `step`"),
        (group([1e4] * 1000, msrp=1e7), {}, "too many to search"),
    ],
)
def test_unusable_groups_are_refused(styles, rules, message):
    with pytest.raises(InputError, match=message):
        price_group(styles, STEADY, Rules(**rules))


def test_a_broken_forecast_is_never_priced():
    with pytest.raises(ShelfwiseError, match="not a number"):
        price_group(group([60.0]), Formula(lambda price, total: np.where(price == 65, np.nan, 1)), Rules())


@settings(max_examples=100)
@given(
    cents=st.integers(100, 30000),
    ratios=st.tuples(st.floats(0.9, 3), st.floats(0.8, 2), st.floats(0.3, 1.1)),
    step=st.sampled_from([0.5, 2.5, 5]),
    endings=st.sampled_from([(), (0.99,), (4.9, 9.9), (0,), (90,)]),
    cut=st.sampled_from([0, 0.1, 0.5]),
)
def test_the_ladder_and_the_checker_agree(cents, ratios, step, endings, cut):
    msrp, rival, cost = (round(cents * ratio) / 100 for ratio in ratios)
    styles = group([cents / 100], msrp=msrp, competitor_price=rival, unit_cost=cost)
    rules = Rules(step=step, endings=endings, max_decrease_share=cut)
    ladder = build_ladders(styles, rules).prices[0]
    assert cents / 100 in ladder
    assert not any(check_prices(styles, np.array([price]), rules) for price in ladder)
    if not endings:
        for beyond in (ladder[0] - step, ladder[-1] + step):
            assert check_prices(styles, np.round([beyond], 2), rules)


@pytest.mark.parametrize(
    ("current", "price", "columns", "rules", "rule"),
    [
        (60, np.nan, {}, {}, "valid_price"),
        (60, 65.001, {}, {}, "valid_price"),
        (60, 63, {}, {}, "step"),
        (60, 65, {}, {"endings": [0.99]}, "endings"),
        (60, 65, {}, {"locked_styles": ["s0"]}, "locked_styles"),
        (60, 65, {"msrp": 80}, {}, "min_discount"),
        (60, 80, {}, {}, "max_increase"),
        (40, 50, {}, {}, "low_price_max_increase"),
        (60, 65, {"competitor_price": 65}, {}, "below_competitor"),
        (60, 55, {}, {}, "max_decrease_share"),
        (60, 55, {"unit_cost": 56}, {"max_decrease_share": 0.5}, "unit_cost"),
        (60, 55, {"msrp": 50}, {"max_decrease_share": 0.5}, "msrp"),
    ],
)
def test_the_checker_names_the_broken_rule(current, price, columns, rules, rule):
    broken = check_prices(group([current], **columns), group([price]), Rules(**rules))
    assert [fault.rule for fault in broken] == [rule]


def test_the_checker_wants_one_price_for_each_style():
    broken = check_prices(group([60, 60]), group([60] * 3, style_id=["s0", "s0", "x"]), Rules())
    assert [fault.rule for fault in broken] == ["one_price"] * 3
