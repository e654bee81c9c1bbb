import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment.allocation.checker import check_supply
from shelfwise.assortment.allocation.problem import Budget
from tests.libs.assortment.allocation_cases import broken_rules, plain_store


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
    ],
)
def test_each_broken_rule_is_named(settings, units, broken):
    assert broken_rules(plain_store([5, 5], brand=["x", "y"], **settings), units) == broken


def test_supply_is_summed_over_stores():
    sent = pd.DataFrame({"product_id": list("aabc"), "units": [2, 2, 3, 99]})
    (broken,) = check_supply(sent, pd.DataFrame({"product_id": list("abd"), "units": 3}))
    assert str(broken) == "supply: product a has 4 units allocated, of 3"
