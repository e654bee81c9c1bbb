import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment.market import simulate_market
from tests.libs.assortment.chains import category_inputs


def test_till_data_is_untidy_and_precedes_the_season():
    chain = simulate_market(stores=4)
    lines = chain.tables["transactions"]
    assert lines["date"].max() < chain.as_of
    assert (lines["units"] < 0).any()
    assert lines["customer_id"].isna().any()
    assert lines.groupby("customer_id")["store_id"].nunique().max() > 1
    assert lines["basket_id"].duplicated().any()
    pd.testing.assert_frame_equal(lines, simulate_market(stores=4).tables["transactions"])


def test_scale_multiplies_the_rows():
    small, large = (len(simulate_market(scale, stores=4).tables["transactions"]) for scale in (1, 3))
    assert large / small == pytest.approx(3, rel=0.1)


def test_true_demand_agrees_with_the_till():
    chain = simulate_market(categories=1, weeks=8, weekly_visits=500)
    choices, offers, _ = category_inputs(chain, "Handbags")
    ids = chain.tastes["Handbags"].product_ids
    truth = sum(
        chain.true_units(store, "Handbags", np.isin(ids, shelf), 1)
        for (store, _), shelf in offers.groupby(["store_id", "week"])["product_id"]
    )
    assert choices.groupby("product_id")["units"].sum()[ids].to_numpy() == pytest.approx(truth, rel=0.15)
