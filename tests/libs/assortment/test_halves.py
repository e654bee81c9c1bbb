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
    seen = SimpleNamespace(offered=RANGES, store=np.arange(2), passed_over=np.zeros(RANGES.shape))
    states = wild_states(96)
    draws = balanced_draws(seen, [states], np.ones(1), np.random.default_rng(1))
    for half in (draws[:16], draws[16:]):
        assert added_alone(half) == pytest.approx(added_alone(states), rel=0.005)
