import numpy as np
import pandas as pd
import pytest

from shelfwise.accuracy import wmape
from shelfwise.assortment.choice.backtest import backtest_category
from shelfwise.assortment.choice.fit import DemandSettings, fit_category
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.market import simulate_market
from shelfwise.errors import InputError, TooLittleEvidence
from tests.libs.assortment.chains import BUSY, category_inputs, revenues, unseen_range_error
from tests.libs.assortment.public_cases import HOTELS, hotel_log_likelihoods, yogurt_logit

LOGIT = DemandSettings(model="logit")


@pytest.fixture(scope="module")
def chain():
    return simulate_market(categories=1)


@pytest.fixture(scope="module")
def inputs(chain):
    return category_inputs(chain, "Handbags")


@pytest.fixture(scope="module")
def model(inputs):
    return fit_category(*inputs, DemandSettings(), 0)


@pytest.fixture(scope="module")
def small():
    return category_inputs(simulate_market(categories=1, products=7, stores=4, weeks=12), "Handbags")


def test_unseen_ranges_are_forecast_far_better_than_by_the_logit(chain, inputs, model):
    logit = fit_category(*inputs, LOGIT, 0)
    assert unseen_range_error(chain, "Handbags", model) < 0.75 * unseen_range_error(chain, "Handbags", logit)


def test_plans_earn_more_than_last_seasons_mix_and_the_logits(chain, inputs, model):
    last, oracle, planned, by_logit = revenues(chain, "Handbags", [model, fit_category(*inputs, LOGIT, 0)])
    assert oracle >= planned > max(last, by_logit)


def test_with_ample_history_plans_earn_most_of_what_true_demand_would_add():
    chain = simulate_market(seed=1, categories=1, **BUSY)
    model = fit_category(*category_inputs(chain, "Handbags"), DemandSettings(), 0)
    last, oracle, planned = revenues(chain, "Handbags", [model])
    assert planned - last > 0.8 * (oracle - last)
    # S007 has never carried one whole style, so its own sales do not bound those who like it.
    ids, everything = chain.tastes["Handbags"].product_ids, np.ones(12, dtype=bool)
    forecast = model.store_demand("S007", ids, 13).units(everything).sum()
    assert forecast == pytest.approx(chain.true_units("S007", "Handbags", everything).sum(), rel=0.4)


def test_anonymous_sales_still_tell_stores_apart(chain, inputs):
    choices, offers, products = inputs
    model = fit_category(choices.assign(customer_id=None), offers, products, DemandSettings(), 0)
    ids = chain.tastes["Handbags"].product_ids
    own, borrowed, truth = [], [], []
    for store, other in zip(chain.store_ids, np.roll(chain.store_ids, 1), strict=True):
        offered = np.isin(ids, offers.query("week == -1 and store_id == @store")["product_id"])
        own.append(model.store_demand(store, ids, 13).units(offered))
        borrowed.append(model.store_demand(other, ids, 13).units(offered))
        truth.append(chain.true_units(store, "Handbags", offered))
    own, borrowed, truth = (
        np.array(units) / np.sum(units, axis=1, keepdims=True) for units in (own, borrowed, truth)
    )
    assert wmape(truth, own) < 0.3 * wmape(truth, borrowed)


def test_one_stores_rows_give_its_demand_in_any_product_order(chain, model):
    ids, offered = chain.tastes["Handbags"].product_ids, np.arange(12) % 3 > 0
    own = {
        name: table.query("store_id == 'S002'")
        for name, table in model.tables().items()
        if "store_id" in table
    }
    assert own["store_mixes"]["share"].sum() + own["store_traffic"]["logit_share"].item() == pytest.approx(1)
    whole = model.store_demand("S002", ids, 13).units(offered)
    wanted = ["unknown", *np.array(ids)[offered][::-1]]
    shared = CategoryModel.from_tables({"preference_lists": model.preference_lists.iloc[::-1]})
    part = shared.with_stores(own).store_demand("S002", wanted, 13).units(np.ones(len(wanted), dtype=bool))
    assert part == pytest.approx([0, *whole[offered][::-1]])
    with pytest.raises(TooLittleEvidence, match="S003"):
        shared.with_stores(own).store_demand("S003", ids, 13)


def test_row_order_changes_nothing(small):
    shuffled = [table.sample(frac=1, random_state=1) for table in small]
    first, second = (fit_category(*tables, DemandSettings(), 3).tables() for tables in (small, shuffled))
    for name in first:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True)


@pytest.mark.parametrize("settings", [DemandSettings(model="lists", loss="l1"), DemandSettings(), LOGIT])
def test_a_new_product_shares_the_demand_of_its_like(small, settings):
    choices, offers, products = small
    new = pd.DataFrame({"product_id": ["twin", "stranger"], "like_product_id": ["P1001", "missing"]})
    model = fit_category(choices, offers, pd.concat([products, new]), settings, 0)
    basis = model.product_weights.set_index("product_id")["basis"]
    assert basis[["P1001", "twin", "stranger"]].tolist() == ["history", "like", "none"]
    demand = model.store_demand("S001", ["P1001", "twin", "stranger", "P1002"], 13)
    old, swapped, both = (
        demand.units(np.array([a, b, True, True])) for a, b in [(True, False), (False, True), (True, True)]
    )
    assert old[0] > 0
    assert swapped[1] == pytest.approx(old[0])
    assert both == pytest.approx([old[0] / 2, old[0] / 2, 0, old[3]])


def test_a_category_of_one_product_sells_at_its_past_rate():
    choices, offers, products = category_inputs(simulate_market(stores=3), "Gift cards")
    demand = fit_category(choices, offers, products, DemandSettings(), 0).store_demand("S001", ["GIFT"], 26)
    sold = choices.query("store_id == 'S001'")["units"].sum()
    assert demand.units(np.array([True])) == pytest.approx(sold, rel=0.2)


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ("week > 0", "0 purchases"),
        ("product_id.notna()", "market share"),
        ("week > -4 and store_id == 'S001'", "store-weeks"),
    ],
)
def test_thin_evidence_is_declined(small, keep, message):
    choices, offers, products = small
    with pytest.raises(TooLittleEvidence, match=message):
        fit_category(choices.query(keep), offers, products, DemandSettings(min_purchases=5), 0)


def test_a_purchase_outside_the_offer_set_is_named(small):
    choices, offers, products = small
    with pytest.raises(InputError, match="P1001"):
        fit_category(choices, offers.query("product_id != 'P1001'"), products, LOGIT, 0)


def test_backtest_beats_last_periods_shares(inputs):
    scores = backtest_category(*inputs, DemandSettings(), 0, 13).query("metric == 'wmape'")
    error = scores.pivot(index="segment", columns="method", values="value")
    assert error.index.tolist() == ["all", "hidden pairs", "new pairs"]
    assert (error["shelfwise"] < error[["last period's shares", "logit"]].min(axis=1))[
        ["all", "new pairs"]
    ].all()
    by_lists = backtest_category(*inputs, DemandSettings(model="lists"), 0, 13).query("metric == 'wmape'")
    error = by_lists.pivot(index="segment", columns="method", values="value")
    assert (error["shelfwise"] < error["last period's shares"]).all()
    with pytest.raises(TooLittleEvidence, match="last 30 weeks"):
        backtest_category(*inputs, LOGIT, 0, 30)


@pytest.mark.parametrize("number", HOTELS)
def test_hotel_bookings_are_predicted_as_well_as_by_the_logit(public_data, number):
    scores = hotel_log_likelihoods(public_data, number)
    assert scores["chosen"] >= 1.01 * scores["logit"]


def test_yogurt_gives_the_published_coefficients(public_data):
    logit = yogurt_logit(public_data)
    assert logit.log_likelihood == pytest.approx(-2656.8879, abs=1e-3)
    assert logit.coefficients == pytest.approx([-0.3666, 0.4914], abs=1e-4)
