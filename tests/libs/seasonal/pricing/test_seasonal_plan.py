from itertools import product

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from shelfwise.errors import Infeasible, InputError
from shelfwise.seasonal.pricing.checker import check_prices
from shelfwise.seasonal.pricing.plan import price_item
from shelfwise.seasonal.pricing.rules import Rules
from tests.libs.seasonal.pricing.cases import items, outlook


def plan(*rows, rate=2.0, **rules):
    def outlooks(location, prices):
        return outlook(prices, 5 - int(location[1]), rate, 7)

    result = price_item(items(*rows), outlooks, Rules(**rules))
    assert check_prices(items(*rows), result.lines, Rules(**rules)) == []
    return result


ROWS = st.fixed_dictionaries(
    {
        "list_price": st.sampled_from([100.0, 89.99, 104.37]),
        "current_price": st.sampled_from([110.0, 89.99, 70.0, 63.21, 25.0]),
        "min_price": st.sampled_from([np.nan, 41.5]),
        "on_hand": st.sampled_from([40, 0, 1, 300]),
        "changes": st.integers(0, 2),
        "periods_since_change": st.integers(1, 3),
    }
)
RULES = st.fixed_dictionaries(
    {},
    optional={
        "never_rising": st.booleans(),
        "ladder_shares": st.just((1, 0.8, 0.67, 0.5, 0.3)),
        "endings": st.sampled_from([(0.99,), (4.9, 9.9), (0,)]),
        "max_step": st.sampled_from([0.1, 0.3]),
        "max_changes": st.integers(0, 3),
        "min_periods_between_changes": st.integers(1, 3),
        "one_price": st.booleans(),
        "sell_through_target": st.sampled_from([0.6, 0.95]),
    },
)


@given(st.lists(ROWS, min_size=1, max_size=3), RULES)
def test_plans_obey_the_rules_and_add_up(rows, rules):
    try:
        result = plan(*rows, **rules)
    except Infeasible:
        reject()
    paths = result.paths.groupby("location_id")
    assert paths.expected_units.sum().to_numpy() == pytest.approx(result.lines.expected_units.to_numpy())
    assert paths.expected_price.first().tolist() == pytest.approx(result.lines.price.tolist())
    assert result.lines.sell_out_probability.between(0, 1).all()


def test_limits_on_changes_match_the_best_schedule():
    """With ample stock, periods are independent, so schedules can be enumerated."""
    prices = np.array([40.0, 60.0, 80.0, 100.0])
    rules = Rules(ladder_prices=tuple(prices), max_step=0.34, max_changes=2, min_periods_between_changes=2)
    earned = outlook(prices, 5, 1, 1, 0).means[0] * (prices - 5)
    best = 0
    for path in product(range(4), repeat=5):
        steps = np.diff([3, *path])
        when = np.flatnonzero(steps)
        if set(steps) <= {0, -1} and len(when) <= 2 and (np.diff(when) >= 2).all():
            best = max(best, earned[range(5), path].sum())
    lines = price_item(items({"on_hand": 900}), lambda _, p: outlook(p, 5, 1, 1, 0), rules).lines
    assert lines.expected_income[0] == pytest.approx(best + 5 * 900)


def test_sell_through_target_is_met_or_said_to_be_out_of_reach():
    free, pushed = (plan({"on_hand": 50}, sell_through_target=t).lines.iloc[0] for t in (None, 0.85))
    assert free.expected_units < 42.49 <= pushed.expected_units < 43.5
    assert pushed.expected_income < free.expected_income
    hopeless = plan({"on_hand": 5000}, sell_through_target=0.9).lines.iloc[0]
    assert hopeless.price == 30
    assert "out of reach" in hopeless.reason


def test_one_price_holds_along_the_path():
    paths = plan({"on_hand": 10}, {"on_hand": 90}, one_price=True).paths
    assert (paths.groupby("period").expected_price.nunique() == 1).all()


def test_prices_outside_the_bounds_or_off_the_ladder():
    rows = [{"current_price": p, "on_hand": n} for p, n in [(120, 1), (20, 90), (99.5, 1), (120, 0)]]
    assert plan(*rows).lines.price.tolist() == [100, 20, 99.5, 120]


@pytest.mark.parametrize(
    ("rows", "rules", "named"),
    [
        ([{"min_price": 120}], {}, "min_price"),
        ([{}], {"ladder_prices": (10,)}, "ladder"),
        ([{"current_price": 150}], {"max_step": 0.1}, "max_step"),
        ([{}, {"current_price": 50}], {"one_price": True, "max_step": 0.1}, "one_price"),
    ],
)
def test_clashing_rules_are_named(rows, rules, named):
    with pytest.raises(Infeasible, match=named):
        plan(*rows, **rules)


def test_a_missing_number_is_refused():
    with pytest.raises(InputError, match="L0: current_price"):
        plan({"current_price": np.nan})


@pytest.mark.parametrize(
    ("price", "rules", "rule"),
    [
        (95, {}, "never_rising"),
        (25, {}, "lowest_share"),
        (105, {}, "highest_share"),
        (72, {}, "ladder"),
        (59.99, {}, "ladder"),
        (71.99, {"endings": (0.99,)}, "ladder"),
        (70, {"endings": (0.99,)}, "endings"),
        (50, {"max_step": 0.2}, "max_step"),
        (70, {"max_changes": 1}, "max_changes"),
        (70, {"min_periods_between_changes": 2}, "min_periods_between_changes"),
        (70, {"one_price": True}, "one_price"),
        (70, {"sell_through_target": 0.9}, "sell_through_target"),
        (np.nan, {}, "price"),
    ],
)
def test_the_checker_finds_each_breach(price, rules, rule):
    frame = items(*[{"current_price": 80.0, "changes": 1, "periods_since_change": 1}] * 2)
    lines = frame[["location_id"]].assign(price=[price, 80], expected_units=1.0, reason="")
    assert rule in {broken.rule for broken in check_prices(frame, lines, Rules(**rules))}


def test_a_cut_says_when_its_units_rest_on_later_cuts():
    plan = price_item(items({"on_hand": 200}), lambda _, prices: outlook(prices), Rules(max_step=0.1))
    assert plan.lines["reason"][0].startswith("Cut") and "with later cuts" in plan.lines["reason"][0]
