"""The compiled parts of the auction and the search, against brute force and SciPy."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from shelfwise.assortment.allocation import auction, newsvendor, queues
from shelfwise.assortment.allocation.auction import Bids, share_supply


def random_curves(random, stores, concave):
    """One product's bids, as units and values."""
    curves = []
    for _ in range(stores):
        steps = np.append(1 if concave else random.integers(1, 5), random.integers(1, 4, random.integers(4)))
        slopes = random.uniform(0.1, 5, len(steps))
        curves.append((steps.cumsum(), (steps * (np.sort(slopes)[::-1] if concave else slopes)).cumsum()))
    return curves


def worth(curves, quotas):
    return sum(np.interp(quota, *curve, left=0) for curve, quota in zip(curves, quotas, strict=True))


@pytest.mark.parametrize("exactly", [True, False], ids=["any curves, exactly", "concave curves, greedily"])
@pytest.mark.parametrize("seed", range(15))
def test_quotas_are_the_best_split_of_each_product(seed, exactly, monkeypatch):
    monkeypatch.setattr(auction, "EXACT_WORK", 10**6 * exactly)
    random = np.random.default_rng(seed)
    products = [random_curves(random, stores, not exactly) for stores in (3, 1, 2)]
    units, values = zip(*(curve for curves in products for curve in curves), strict=True)
    starts, firsts = np.cumsum([0, *map(len, units)]), np.array([0, 3, 4, 6])
    bids = Bids(np.concatenate(units), np.concatenate(values), starts, firsts, np.ones(6, bool))
    floors, supply = random.integers(0, 2, 6), random.integers(3, 16, 3)
    found = share_supply(bids, floors, 0 * floors, supply)
    assert (found.quotas >= floors).all()
    for curves, own, least, total in zip(
        products, np.split(found.quotas, firsts[1:-1]), np.split(floors, firsts[1:-1]), supply, strict=True
    ):
        splits = (each for each in product(*(range(low, total + 1) for low in least)) if sum(each) == total)
        assert own.sum() == total
        assert worth(curves, own) == pytest.approx(max(worth(curves, each) for each in splits))
    assert found.gains.sum() == pytest.approx(worth(list(zip(units, values, strict=True)), found.quotas))


def test_spare_units_pass_over_a_bid_that_is_not_taking():
    curves = np.array([100, 300]), np.array([50.0, -1.0]), np.arange(3), np.array([0, 2])
    nothing, supply = np.zeros(2, int), np.array([400])
    for taking, quotas in ((True, [100, 300]), (False, [400, 0])):
        bids = Bids(*curves, np.array([True, taking]))
        assert share_supply(bids, nothing, nothing, supply).quotas.tolist() == quotas


@given(st.lists(st.integers(-5, 5)))
def test_a_queue_sorts_by_key_and_then_by_number(keys):
    queue = np.zeros((len(keys) + 1, 2))
    for number in reversed(range(len(keys))):
        queues.push(queue, keys[number], number)
    assert [queues.pop(queue) for _ in keys] == np.argsort(keys, kind="stable").tolist()
    assert queues.length(queue) == 0


@given(st.floats(allow_nan=False))
def test_the_normal_table_matches_scipy(z):
    assert newsvendor._normal_below(z) == pytest.approx(ndtr(z), abs=1e-10)
