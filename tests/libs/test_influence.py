import numpy as np
import pytest

from shelfwise.influence import LIMIT, capped, deviance, huber_weights, isolated


def test_only_a_lone_peak_among_enough_peers_is_capped():
    values = np.array([2.0, 1e6, 3, 500, 400, 1, 1e6, 1])
    groups = np.array([0, 0, 0, 1, 1, 1, 3, 3])
    assert capped(values, groups, slack=1).tolist() == [2, 10, 3, 500, 400, 1, 1e6, 1]
    assert not len(capped(np.zeros(0)))


def test_a_value_is_isolated_on_either_side():
    assert isolated(np.array([-5, 0, 0.4, 0.1, 3]), 1).tolist() == [True, False, False, False, True]


@pytest.mark.parametrize("mean", [0.05, 3.0, 400.0])
def test_ordinary_counts_are_almost_never_beyond_the_limit(mean):
    units = np.random.default_rng(0).negative_binomial(10, 10 / (10 + mean), 100_000).astype(float)
    assert (deviance(units, np.array(mean), 0.1) > LIMIT**2).mean() < 2e-4


def test_hubers_weights_bound_the_pull_of_a_count():
    units = np.array([9.0, 1e3, 1e9])
    assert huber_weights(units, np.array(4.0), 0) * (units - 4) == pytest.approx([5, 2 * LIMIT, 2 * LIMIT])
