import pandas as pd
import pytest

from shelfwise.omnichannel.market import simulate_market


def test_scale_multiplies_rows_and_a_seed_repeats_them():
    sales = simulate_market(products=2).tables["sales"]
    pd.testing.assert_frame_equal(sales, simulate_market(products=2).tables["sales"])
    assert len(simulate_market(3, products=2).tables["sales"]) == pytest.approx(3 * len(sales), rel=0.02)
    assert (sales["store_id"].isna() != sales["postal_code"].isna()).all()


def test_true_profit_and_units_follow_the_zones_that_stores_were_put_in():
    market = simulate_market(products=1)
    dear = pd.DataFrame({"product_id": ["P0001"], "zone_id": "Z01", "channel": "store", "price": 99.0})
    stores = market.tables["stores"]["store_id"]
    renamed = pd.DataFrame({"store_id": stores, "zone_id": stores.str[:3]})
    assert market.true_profit_and_units(dear)[1] < market.true_profit_and_units(dear.iloc[:0])[1]
    assert market.true_profit_and_units(dear.assign(zone_id="S01"), renamed) == market.true_profit_and_units(
        dear
    )
