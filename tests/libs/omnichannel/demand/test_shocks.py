import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.omnichannel.demand.shocks import Residuals, Shock, measure_shocks, smooth, weekly_precision
from shelfwise.simulation import drift


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(2, 30), st.floats(0.3, 0.98))
def test_the_banded_solves_equal_dense_ones(seed, cells, weeks, memory):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0, 200, (cells, weeks)) * (rng.random((cells, weeks)) < 0.8)
    values, shock = rng.normal(size=(2, cells, weeks)), Shock(passing=0, lasting=0.03, memory=memory)
    prior = np.linalg.inv(shock.covariance(weeks))
    gains = np.array([np.linalg.solve(prior + np.diag(own), np.diag(own)) for own in weights])
    np.testing.assert_allclose(
        smooth(values, weights, shock), np.einsum("cst,kct->kcs", gains, values), atol=1e-8
    )
    dense = (weights[..., None] * (np.eye(weeks) - gains)).sum(0)
    np.testing.assert_allclose(weekly_precision(weights, shock), dense, atol=1e-7)


def test_the_shocks_of_cells_and_of_products_are_told_apart():
    rng, everywhere = np.random.default_rng(0), np.ones((12, 150), bool)
    products = [
        drift(rng, 12, 150, 0.1, 0.8) + drift(rng, 1, 150, 0.2, 0.92) + rng.normal(0, 0.1, (12, 150))
        for _ in range(30)
    ]
    found = measure_shocks(
        [Residuals(own, 0 * own, everywhere, ~everywhere, np.arange(12)) for own in products], 12
    )
    assert (found.cell.passing, found.cell.lasting, found.product.lasting) == pytest.approx(
        (0.01, 0.01, 0.04), rel=0.25
    )
    assert found.cell.memory < found.product.memory and found.category.lasting < 0.005
