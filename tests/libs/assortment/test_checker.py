from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment.allocation.checker import check_chain_budgets, check_store, check_supply
from shelfwise.assortment.allocation.problem import Budget
from tests.libs.assortment.allocation_cases import broken_rules, lines_of, plain_store


@pytest.mark.parametrize(
    ("settings", "units", "broken"),
    [
        ({"budgets": [Budget(25)], "min_range": 2, "max_range": 2, "min_display": 2}, [2, 3], []),
        ({}, [1.5, -1], ["whole_units"] * 2),
        ({}, [np.nan, 1], ["whole_units"]),
        ({"min_display": 3}, [2, 0], ["min_display"]),
        ({"must_carry": ["a"], "never_carry": ["b"]}, [0, 1], ["must_carry", "never_carry"]),
        ({"min_range": 1}, [0, 0], ["min_range"]),
        ({"max_range": 1}, [1, 1], ["max_range"]),
        ({"budgets": [Budget(24), Budget(24, "c"), Budget(0, "other")]}, [2, 3], ["budget"] * 2),
        (
            {"budgets": [Budget(9, brand="x"), Budget(9, "c", "x"), Budget(15, "c", "y")]},
            [2, 3],
            ["budget"] * 2,
        ),
        ({"budgets": [Budget(49)], "cost": np.nan}, [2, 3], ["budget"]),
        ({"case_pack": [2, 2]}, [4, 3], ["case_pack"]),
        ({"space": [0.1, 0.2], "max_space": 0.3}, [9, 9], []),
        ({"space": [2, 3], "max_space": 2.5}, [0, 1], ["max_space"]),
        ({"max_space": 1}, [1, 1], ["max_space"]),
        ({"carried": [True, False], "max_changes": 1}, [0, 1], ["max_changes"]),
        ({"carried": [True, False], "max_changes": 0, "never_carry": ["a"], "must_carry": ["b"]}, [0, 1], []),
        ({"carried": [True, False], "max_changes": 0, "must_carry": ["b"], "max_range": 1}, [0, 1], []),
        ({"max_changes": 0, "min_range": 1}, [0, 1], []),
        ({"max_changes": 0, "min_range": 1}, [1, 1], ["max_changes"]),
    ],
)
def test_each_broken_rule_is_named(settings, units, broken):
    assert broken_rules(plain_store([5, 5], brand=["x", "y"], **settings), units) == broken


@pytest.mark.parametrize(
    ("quota", "units", "broken"), [(3, 0, []), (4, 0, ["max_changes"]), (4, 8, ["quota"])]
)
def test_only_a_quota_below_the_display_excuses_a_drop(quota, units, broken):
    problem = plain_store([5], carried=True, case_pack=[4], max_changes=0)
    assert broken_rules(replace(problem, quota={"a": quota}), [units]) == broken


def test_the_optional_columns_may_be_absent():
    problem = plain_store([5, 5], max_changes=0, max_space=1)
    lines = lines_of(problem, [1, 3]).drop(columns=["case_pack", "space", "carried", "quota"])
    assert [broken.rule for broken in check_store(lines, {"c": problem.categories[0].rules})] == ["max_space"]


def test_chain_budgets_are_summed_over_stores():
    lines = pd.concat([lines_of(plain_store([5, 5], brand=["x", None]), [2, 3])] * 2)
    budgets = [Budget(49), Budget(50, "c"), Budget(19, brand="x"), Budget(20, "c", "x")]
    assert list(map(str, check_chain_budgets(lines, budgets))) == [
        "chain_budget: 50.00 is spent of the chain budget, 49.00",
        "chain_budget: 20.00 is spent of the chain budget for brand x, 19.00",
    ]


def test_supply_is_summed_over_stores():
    sent = pd.DataFrame({"product_id": list("aabc"), "units": [2, 2, 3, 99]})
    (broken,) = check_supply(sent, pd.DataFrame({"product_id": list("abd"), "units": 3}))
    assert str(broken) == "supply: product a has 4 units allocated, of 3"
