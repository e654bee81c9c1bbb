from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

from shelfwise.errors import InputError
from shelfwise.launch.forest import Forest, ForestDemand, expected_sales
from shelfwise.launch.tree_walk import LEAF


def boosted_forest(model):
    """Scikit-learn's own boosting, as an independent forecast for the walks of boosted trees."""
    trees = []
    for number, (predictor,) in enumerate(model._predictors):
        nodes = predictor.nodes
        feature = np.where(nodes["is_leaf"], LEAF, nodes["feature_idx"].astype(np.int64))
        splits = (nodes[name] for name in ("num_threshold", "left", "right", "missing_go_to_left"))
        trees.append((feature, *splits, nodes["value"] + model._baseline_prediction.item() * (number == 0)))
    return replace(Forest.from_nodes(trees), boosted=True)


@pytest.fixture(scope="module", params=["bagged", "boosted"])
def fitted(request):
    rng = np.random.default_rng(0)
    price = rng.integers(4, 20, 800) * 5 - 0.1
    x = np.column_stack([price, rng.uniform(0.2, 0.7, 800), rng.uniform(0.5, 1.5, 800), rng.random(800)])
    y = rng.poisson(20 * np.exp(x[:, 1] - price / 100 + x[:, 3]) / x[:, 2] ** 2)
    x[::9, 3] = np.nan
    if request.param == "bagged":
        model = RandomForestRegressor(10, min_samples_leaf=3, random_state=0).fit(x, y)
        return model, Forest.from_trees(model.estimators_), x
    model = HistGradientBoostingRegressor(loss="poisson", max_iter=15).fit(x, y)
    return model, boosted_forest(model), x


def test_a_stored_forest_predicts_as_scikit_learn_does_even_on_a_threshold(fitted):
    model, forest, x = fitted
    x = x.copy()
    x[:400, 2] = np.resize(forest.threshold[forest.feature == 2], 400)
    stored = Forest.from_frame(forest.to_frame().sample(frac=1, random_state=0))
    np.testing.assert_allclose(stored.predict(x), model.predict(x), rtol=1e-12)


def test_missing_nodes_and_features_are_refused(fitted):
    _, forest, x = fitted
    with pytest.raises(InputError, match="missing or repeated"):
        Forest.from_frame(forest.to_frame().iloc[:-1])
    with pytest.raises(InputError, match="more features"):
        forest.predict(x[:, :3])


@pytest.mark.parametrize("poisson", [False, True])
def test_one_walk_gives_scikit_learns_capped_forecast_at_every_sum(fitted, poisson):
    model, forest, x = fitted
    rng = np.random.default_rng(1)
    shares, stock = rng.dirichlet(np.ones(3), 4), rng.integers(0, 15, (4, 3)).astype(float)
    ladders = x[:4, :1] + [0, 5, 10]
    ladders[1, 2] = ladders[2, 1] = np.nan
    ladders[3] = ladders[3, [1, 2, 0]]
    sums = np.round(ladders[:, 0].sum() + np.arange(60) ** 2 / 10, 2)
    demand = ForestDemand(forest, x[:4], 2 * x[:4, 0], shares, stock, poisson)
    table = demand.sales_table(ladders, sums)
    for style, rung in np.argwhere(~np.isnan(ladders)):
        price = ladders[style, rung]
        rows = np.array([[price, 1 - price / demand.msrp[style], price / (k / 4), x[style, 3]] for k in sums])
        each = np.array([tree.predict(rows) for tree in getattr(model, "estimators_", [model])])
        sold = expected_sales(each, shares[style], stock[style], poisson).mean(axis=0)
        np.testing.assert_allclose(table[style, rung], sold, atol=1e-9)
    np.testing.assert_allclose(demand.sales(ladders[:, 0]), table[:, 0, 0], atol=1e-9)


@pytest.mark.parametrize("mean", [0, 0.01, 1, 7.5, 99, 150, 2000])
def test_sales_are_the_mean_of_poisson_demand_within_stock(mean):
    stock = np.array([0, 1, 2, 8, 30, 100, 160, 1990, 5000.0])[:, None]
    counts = np.arange(4000)
    exact = np.minimum(counts, stock) @ stats.poisson.pmf(counts, mean)
    demand, shares = np.full(9, 2.0 * mean), np.full((9, 1), 0.5)
    np.testing.assert_allclose(expected_sales(demand, shares, stock), exact, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(expected_sales(demand, shares, stock, False), np.minimum(mean, stock[:, 0]))


def test_trees_with_no_splits_forecast_their_one_value():
    x = np.ones((5, 3))
    forest = Forest.from_trees(RandomForestRegressor(2).fit(x, np.full(5, 4.0)).estimators_)
    demand = ForestDemand(forest, x[:1], np.array([9.0]), np.ones((1, 1)), np.full((1, 1), 3.0), False)
    assert forest.predict(x).tolist() == [4] * 5
    assert demand.sales_table(np.array([[5.0]]), np.array([5.0])).item() == 3
