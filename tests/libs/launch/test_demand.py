from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import TooLittleEvidence
from shelfwise.launch.demand.backtest import backtest_department, split_in_time
from shelfwise.launch.demand.curves import merge_curves
from shelfwise.launch.demand.evidence import gather
from shelfwise.launch.demand.features import FEATURES
from shelfwise.launch.demand.fit import DemandSettings, History, LaunchModel, fit_department
from shelfwise.launch.demand.model import FEATURE_COLUMNS
from shelfwise.launch.market import SIZE_CURVES, simulate_market
from tests.libs.launch.retailers import department, revenue_gains

SMOOTH = DemandSettings(model="semiparametric")
OPTIONAL = ["event_type", "class", "brand", "brand_tier", "color", "product_type"]


@pytest.fixture(scope="module")
def retailer():
    return simulate_market(insight=0)


@pytest.fixture(scope="module")
def history(retailer):
    return department(retailer, "apparel")[0].usable()


@pytest.fixture(scope="module")
def page(retailer):
    return max(
        (rows for _, rows in department(retailer, "apparel")[1].groupby(["event_id", "subclass"])), key=len
    )


@pytest.fixture(scope="module")
def model(history):
    return fit_department(history, SMOOTH)


def demand_of(model, page, stock):
    return model.group_demand(page, model.features(page), stock)


def test_simulated_sales_agree_with_true_expected_sales(retailer, history):
    assert history.items["sold"].sum() == pytest.approx(
        retailer.expected_sales(history.offers).sum(), rel=0.02
    )
    assert (history.items["sold"] <= history.items["stock"]).all()


def test_merging_recovers_two_shapes_even_for_a_thin_curve():
    shapes = np.array([[0.7, 0.2, 0.05, 0.05]] * 8 + [[0.1, 0.1, 0.3, 0.5]] * 8)
    units = np.vstack([np.random.default_rng(0).poisson(2000 * shapes), [3, 0, 0, 0]])
    expected = np.vstack([shapes, shapes[0]]).cumsum(axis=1)
    assert merge_curves(units.astype(float))[:, 1:] == pytest.approx(expected, abs=0.04)


def test_lost_sales_and_size_curves_are_recovered(retailer, history):
    evidence = gather(history, SMOOTH)
    true = retailer.true_items.groupby("style_id")["demand"].sum()[history.offers["style_id"]].to_numpy()
    assert evidence.demand.sum() == pytest.approx(true.sum(), rel=0.05)
    assert np.abs(evidence.demand - true).mean() < 0.5 * np.abs(evidence.sold - true).mean()
    shares = evidence.size_curves.set_index("size")["share"].to_dict()
    assert shares == pytest.approx(SIZE_CURVES["garment"], abs=0.02)


def test_one_sale_at_the_opening_does_not_explode(history):
    items = history.items.copy()
    item = items.index[items["style_id"] == history.offers["style_id"][0]]
    items = items.drop(item[1:])
    items.loc[item[0], ["stock", "sold", "sold_out_hour"]] = [1, 1, 0.0]
    demand = gather(replace(history, items=items), SMOOTH).demand
    assert 1 < demand[0] < 3 * demand.mean()


def test_features_ignore_what_had_not_ended(history):
    cut = history.offers["starts_at"].quantile(0.5)
    open_events = history.offers["event_id"][history.offers["ends_at"] > cut]
    items = history.items.assign(
        sold=history.items["sold"].mask(history.items["event_id"].isin(open_events), 0)
    )
    before, after = (gather(h, SMOOTH).features[:, :-2] for h in (history, replace(history, items=items)))
    early = (history.offers["starts_at"] <= cut).to_numpy()
    assert before[early] == pytest.approx(after[early])
    assert not np.allclose(before[~early], after[~early])


def test_elasticity_is_recovered(retailer, model):
    styles = retailer.true_styles.query("department == 'apparel'")
    odds = (styles["price"] / styles["willing_to_pay"]) ** styles["steepness"]
    assert model.summary["elasticity"] == pytest.approx(
        np.median(styles["steepness"] * odds / (1 + odds)), abs=0.25
    )
    assert model.summary["warning"] is None


@pytest.mark.parametrize("kind", ["semiparametric", "bagged_trees"])
def test_tables_restore_the_model_in_any_row_order(retailer, history, page, kind):
    fitted = fit_department(history, DemandSettings(model=kind, trees=5, lost_sales="ratio"))
    restored = LaunchModel.from_tables({name: rows[::-1] for name, rows in fitted.tables().items()})
    ladders = page["price"].to_numpy()[:, None] + [0, 5.0]
    first, second = (demand_of(m, page, retailer.tables["stock"]) for m in (fitted, restored))
    assert restored.summary["model"] == kind
    assert first.sales_table(ladders, ladders.sum(0)) == pytest.approx(
        second.sales_table(ladders, ladders.sum(0))
    )


def test_the_table_of_sales_agrees_with_direct_forecasts(retailer, model, page):
    demand = demand_of(model, page, retailer.tables["stock"])
    ladders = page["price"].to_numpy()[:, None] + [0, 5.0, 10.0]
    sums = np.linspace(*ladders.sum(axis=0)[[0, 2]], 101)
    table, wary = replace(demand, caution=0).sales_table(ladders, sums), demand.sales_table(ladders, sums)
    assert table[:, 1, 50] == pytest.approx(demand.sales(ladders[:, 1]), rel=1e-7)
    steeper = replace(demand, margin=demand.margin + demand.caution)
    assert demand.caution > 0 and wary[:, 1, 50] == pytest.approx(steeper.sales(ladders[:, 1]), rel=1e-7)
    assert (np.diff(table, axis=1) < 0).all()


def test_new_labels_and_missing_stock_are_forecast(retailer, model, page):
    stock = retailer.tables["stock"]
    stock = stock[stock["style_id"] != page["style_id"].iloc[0]].assign(size=lambda rows: rows["size"] + "?")
    new = page.assign(brand="new", color=None, subclass="new")
    sales = demand_of(model, new, stock).sales(page["price"].to_numpy())
    assert sales[0] == 0
    assert (sales[1:] > 0).all()
    assert (demand_of(model, new, stock[:0]).sales(page["price"].to_numpy()) == 0).all()
    assert list(model.features(new))[2:] == FEATURE_COLUMNS


def test_optional_columns_and_hours_may_be_absent(retailer, history, page):
    blank = dict.fromkeys(OPTIONAL)
    fitted = fit_department(
        History(history.offers.assign(**blank), history.items, history.hourly[:0]), SMOOTH
    )
    assert (
        demand_of(fitted, page.assign(**blank), retailer.tables["stock"]).sales(page["price"].to_numpy()) > 0
    ).all()


def test_a_fixed_discount_holds_prices(history, page):
    fitted = fit_department(
        replace(history, offers=history.offers.assign(price=history.offers["msrp"] / 2)), SMOOTH
    )
    assert "Too little price variation" in fitted.summary["warning"]
    assert all((bound == page["price"]).all() for bound in fitted.seen(page))


def test_prices_far_from_history_are_held(model):
    low, high = model.seen(pd.DataFrame({"price": [50.0, 120.0], "msrp": [100.0, 100.0]}))
    assert low[0] < 50 < high[0] < 90
    assert low[1] == high[1] == 120


@pytest.mark.parametrize("events", [0, 3])
def test_thin_history_is_declined(history, events):
    with pytest.raises(TooLittleEvidence, match="past offers"):
        fit_department(history.of_events(history.offers["event_id"].drop_duplicates()[:events]), SMOOTH)


def test_backtest_scores_later_events(history):
    earlier, later = split_in_time(history)
    assert earlier.offers["ends_at"].max() <= later.offers["starts_at"].min()
    scores = backtest_department(history, DemandSettings(trees=20)).set_index(["segment", "metric", "method"])
    scores = scores["value"].sort_index()
    assert len(scores["forecast"]) == 8 * 7
    fit, lost = scores["forecast", "sales_r2"], scores["lost_sales", "mae"]
    assert fit["semiparametric"] > fit["bagged_trees"] > fit["subclass_average"]
    assert lost["shrunken"] < lost["ratio"] < lost["zero_lost_sales"]
    importance = scores["importance", "mse_increase_percent"]
    assert set(importance.index) == set(FEATURES)
    assert importance["discount"] > importance["year"]


def test_prices_earn_most_of_the_knowable_gain_and_promise_honestly():
    gains = revenue_gains(simulate_market(), SMOOTH)
    assert gains["realised"] > 0.8 * gains["knowable"]
    assert gains["promised"] == pytest.approx(gains["realised"], rel=1 / 3)


def test_an_event_under_way_counts_as_concurrent(model, page):
    running = page.assign(event_id="running", starts_at=page["starts_at"] - pd.Timedelta(days=9))
    concurrent = FEATURE_COLUMNS[FEATURES.index("concurrent_events")]
    alone, beside = (model.features(offers).head(len(page)) for offers in (page, pd.concat([page, running])))
    assert (set(alone[concurrent]), set(beside[concurrent])) == ({1}, {2})
    pd.testing.assert_frame_equal(alone.drop(columns=concurrent), beside.drop(columns=concurrent))
