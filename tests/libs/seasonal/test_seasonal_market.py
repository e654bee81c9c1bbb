import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError
from shelfwise.seasonal.market import draw_demand, simulate_market


def test_tables_are_repeatable_and_scale():
    market = simulate_market()
    history = market.tables["history"]
    pd.testing.assert_frame_equal(history, simulate_market().tables["history"])
    assert len(simulate_market(3).tables["history"]) == 3 * len(history)
    assert history["units"].between(0, history["on_hand"]).all()
    assert history["period_starts_on"].max() < market.as_of


@pytest.mark.parametrize("family", ["weibull", "two_segments"])
def test_true_revenue_matches_simulated_selling(family):
    market = simulate_market(family=family)
    items = market.tables["items"].query("ends_on >= @market.as_of")
    paths = items.assign(period_starts_on=market.as_of, price=0.7 * items["list_price"])
    mean = market.truth.mean(np.array(0.7), items.index.to_numpy())[:, 4:]
    demand = draw_demand(np.tile(mean, (300, 1, 1)), np.random.default_rng(0)).sum(axis=2)
    sold = np.minimum(demand, items["on_hand"].to_numpy()).mean(axis=0)
    income = sold @ paths["price"] + (items["on_hand"] - sold) @ items["salvage_value"]
    assert market.true_revenue(paths) == pytest.approx(income, rel=0.003)
    with pytest.raises(InputError, match="not in season"):
        market.true_revenue(paths.assign(item_id="unknown"))
