"""The stored draws, against choice shares worked out one range at a time."""

from types import SimpleNamespace

import numpy as np
import pytest

from shelfwise.assortment.choice.halves import balanced_draws, if_carried
from shelfwise.assortment.choice.sampler import Draw

RANGES = np.array([[1, 1, 0, 0], [0, 1, 1, 0]], bool)


def wild_states(count):
    rng = np.random.default_rng(0)
    return [
        Draw(rng.random((2, 5)) / 5, rng.lognormal(-1, 1.5, (5, 4)), np.ones((2, 4))) for _ in range(count)
    ]


def added_alone(draws):
    found = np.zeros(RANGES.shape)
    for draw in draws:
        for store, product in np.ndindex(RANGES.shape):
            pull = draw.liking * draw.local[store] * (RANGES[store] | (np.arange(4) == product))
            found[store, product] += draw.size[store] @ (pull[:, product] / (1 + pull.sum(axis=1)))
    return found / len(draws)


def test_a_product_added_alone_sells_its_logit_share():
    assert if_carried(wild_states(3), RANGES)[0] == pytest.approx(added_alone(wild_states(3)))


def test_each_half_has_the_mean_demand_of_all_the_states():
    ever = np.vstack([np.ones(4, bool), RANGES])
    seen = SimpleNamespace(offered=ever, store=np.array([0, 0, 1]), passed_over=np.zeros(RANGES.shape))
    states = wild_states(96)
    draws = balanced_draws(seen, [states], np.ones(1), np.random.default_rng(1))
    for half in (draws[:16], draws[16:]):
        assert added_alone(half) == pytest.approx(added_alone(states), rel=0.005)


def test_a_new_product_is_in_no_more_doubt_than_the_established_products_differ():
    seen = SimpleNamespace(offered=RANGES, store=np.arange(2), passed_over=np.zeros(RANGES.shape))
    factors = np.random.default_rng(2).lognormal(-2, 2.5, 96)
    states = [
        Draw(np.full((2, 1), 0.5), np.array([[0.1, 0.1, 0.1, 0.1 * factor]]), np.ones((2, 4)))
        for factor in factors
    ]
    before, after = (
        np.log([added_alone([draw])[:, 3].sum() for draw in draws])
        for draws in (states, balanced_draws(seen, [states], np.ones(1), np.random.default_rng(1)))
    )
    assert before.std() > 2 and 0.45 < after.std() < 0.6
    assert after.mean() == pytest.approx(before.mean(), abs=0.05)
