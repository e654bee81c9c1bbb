import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.assortment.choice.lists import pad
from shelfwise.assortment.demand import StoreDemand
from shelfwise.assortment.substitution import substitution


@given(st.integers(0, 10_000))
def test_flows_match_dropping_each_product(seed):
    rng = np.random.default_rng(seed)
    lists = pad([rng.permutation(6)[: rng.integers(7)] for _ in range(10)])
    demand = StoreDemand(lists, rng.random(10), rng.random(6), 3.0, np.ones(6))
    offered = rng.random(6) < 0.6
    for product, row in enumerate(substitution(demand, offered)):
        alone = np.arange(6) == product
        before, after = demand.choices(offered | alone), demand.choices(offered & ~alone)
        moved = np.where(alone, 0, after - before) / before[product]
        assert row == pytest.approx([*moved, 1 - moved.sum()], abs=1e-9)
