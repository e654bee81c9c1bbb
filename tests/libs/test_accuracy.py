import numpy as np
import pytest

from shelfwise.accuracy import bias, rmse, wmape


def test_metrics_of_a_worked_example():
    actual, forecast = [10, 0, 30], [13, 1, 22]
    assert wmape(actual, forecast) == pytest.approx(0.3)
    assert bias(actual, forecast) == pytest.approx(-0.1)
    assert rmse(actual, forecast) == pytest.approx(np.sqrt(74 / 3))


def test_nothing_to_score_is_not_a_perfect_score():
    assert np.isnan([wmape([0], [1]), bias([], []), rmse([], [])]).all()
