import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError, TooLittleEvidence
from shelfwise.omnichannel.attraction import attraction
from shelfwise.omnichannel.demand.backtest import backtest_category
from shelfwise.omnichannel.demand.fit import DemandSettings, fit_product
from shelfwise.omnichannel.demand.model import TABLES, ProductModel
from shelfwise.omnichannel.demand.panel import to_panel
from shelfwise.omnichannel.demand.today import current_cells, regular_price
from tests.libs.omnichannel.weekly import NO_HOLIDAYS

# Each has attraction 0.5 and attraction elasticity -3 at a price of 20.
FORMS = {"logit": (np.log(0.5) + 3, -0.15), "power": (np.log(0.5 * 20**3), -3.0), "linear": (2.0, -0.075)}


def history(form="logit", channels=("online", "store"), zones=8, responds=True, seed=0, lift=1.0):
    rng = np.random.default_rng(seed)
    price = rng.integers(16, 25, (zones, len(channels), 26)).repeat(4, axis=2) - 0.01
    price[:, :-1] = price[0, :-1]
    pull = attraction(form, *FORMS[form], price if responds else np.full(price.shape, 20.0))
    shocks = np.exp(np.convolve(rng.normal(0, 0.02, 111), np.ones(8), "valid")) * lift
    index = pd.MultiIndex.from_product(
        [[f"z{zone}" for zone in range(zones)], channels, range(-104, 0)],
        names=["zone_id", "channel", "week"],
    )
    units = rng.poisson(600 * shocks * pull / (1 + pull.sum(1, keepdims=True)))
    return pd.DataFrame({"units": units.ravel(), "price": price.ravel()}, index).reset_index()


def fit(weeks, holidays=NO_HOLIDAYS, **settings):
    return fit_product(weeks, holidays, DemandSettings(**settings))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("channels", [("store",), ("online", "store"), ("app", "online", "store")])
def test_recovers_elasticities_and_demand(form, channels):
    weeks = history(form, channels)
    model = fit(weeks, form=form)
    share = 0.5 / (1 + 0.5 * len(channels))
    found = model.elasticities.groupby("kind")["elasticity"].mean()
    assert model.summary["converged"]
    price = model.coefficients["mean_price"].to_numpy().reshape(-1, len(channels))
    pull, nudged = (attraction(form, *FORMS[form], price * step) for step in (1, 1.0001))
    own = (nudged / pull - 1) / 0.0001 * (1 - pull / (1 + pull.sum(1, keepdims=True)))
    assert found["own"] == pytest.approx(own.mean(), rel=0.1)
    if len(channels) > 1:
        assert found["cross"] == pytest.approx(3 * share, rel=0.15)
        assert model.coefficients["market_size"].mean() == pytest.approx(600, rel=0.2)
        assert model.summary["cross_channel"]
    cells, demand = model.outlook(weeks, NO_HOLIDAYS, 0, 8)
    assert cells["hold"].isna().all()
    assert demand.units(np.full(demand.offered.shape, 20.0)).mean() == pytest.approx(
        8 * 600 * share, rel=0.15
    )


@pytest.mark.parametrize("seed", range(8))
def test_drifting_demand_is_not_taken_for_a_price_response(seed):
    model = fit(history(responds=False, seed=seed))
    assert model.coefficients["hold"].str.contains("no clear price response").all()
    assert (model.coefficients["sensitivity"] <= 0).all()


def test_sales_that_rise_with_the_price_are_said_to_have_the_wrong_sign():
    weeks = history()
    rising = weeks.assign(units=(weeks["units"] * (weeks["price"] / 20) ** 5).round())
    assert fit(rising).coefficients["hold"].str.contains(r"wrong sign: elasticity \+.*price test").all()


def test_the_screen_finds_nothing_between_independent_channels():
    weeks = pd.concat(
        [history(channels=(name,), zones=20, seed=n) for n, name in enumerate(("online", "store"))]
    )
    assert fit(weeks).summary["cross_channel_zones"] <= 4


def test_recovers_promotions_rivals_and_holidays():
    rng = np.random.default_rng(1)
    promoted, rival = rng.random(104) < 0.2, rng.uniform(16, 24, 104)
    holiday = np.isin(np.arange(-104, 0), [-101, -49])
    weeks = history(channels=("store",), lift=1.3**promoted * (rival / 20) ** 0.5 * 2.0**holiday)
    weeks = weeks.assign(
        promo_ad=np.tile(promoted, 8) * 1.0, competitor_a=np.tile(rival, 8), competitor_b=np.nan
    )
    holidays = pd.DataFrame({"week": [-101, -49, 3], "holiday": "feast"})
    model = fit(weeks, holidays)
    rivals = model.elasticities.query("kind == 'competitor'")
    assert set(rivals["driver"]) == {"competitor_a"}
    assert rivals["elasticity"].mean() == pytest.approx(0.5, abs=0.12)
    assert model.effects.set_index("term").loc["promo_ad", "value"] > 0.25
    size = model.outlook(weeks, holidays, 0, 8)[1].market_size[0]
    assert size[3] / size[2] == pytest.approx(2, rel=0.12)


def test_a_stored_model_meets_newer_weeks_with_new_and_closed_zones():
    weeks = history()
    model = fit(weeks[(weeks["zone_id"] != "z0") & (weeks["week"] < -4)].assign(week=lambda w: w["week"] + 4))
    tables = model.tables()
    assert {name: list(table) for name, table in tables.items()} == {
        name: list(c) for name, c in TABLES.items()
    }
    stored = ProductModel.from_tables({name: table.iloc[::-1] for name, table in tables.items()})
    weeks = weeks[(weeks["zone_id"] != "z1") | (weeks["week"] < -10)]
    cells, demand = stored.outlook(weeks, NO_HOLIDAYS, 4, 8)
    assert "z1" not in demand.zones
    assert set(cells.loc[cells["hold"].notna(), "zone_id"]) == {"z0"}
    np.testing.assert_allclose(demand.intercept, model.outlook(weeks, NO_HOLIDAYS, 4, 8)[1].intercept)


def test_a_gap_is_no_demand_for_a_slow_seller_and_no_data_for_a_fast_one():
    rows = [
        (zone, "store", week, units, 9.99)
        for zone, units in (("a", 1), ("b", 200))
        for week in (-5, -4, -2, -1)
    ]
    panel = to_panel(pd.DataFrame(rows, columns=["zone_id", "channel", "week", "units", "price"]), 52)
    assert panel.on_sale[:, 0, 2].tolist() == [True, False]


@pytest.mark.parametrize(
    ("prices", "promoted", "regular"),
    [([9.99, 9.99, 7.99], 2, 9.99), ([9.99, 9.99, 10.4186], -1, 9.99), ([9.99, 10.42, 10.99], -1, 10.99)],
)
def test_the_regular_price_is_neither_a_promotion_nor_an_average(prices, promoted, regular):
    assert regular_price(np.array(prices), np.arange(3) == promoted) == regular


@pytest.mark.parametrize(
    ("earlier", "regular"),
    [
        ([9.99, 8.99, 9.99], 10.5),
        ([9.99, 9.99, 9.99], 9.99),
        ([8.99, 9.4186, 9.99], 9.99),
        ([8.99, 9.42, 9.99], 9.99),
    ],
    ids=["changes never averaged", "no change to judge by", "an exact average", "a rounded average"],
)
def test_a_new_last_digit_is_a_ticket_price_where_changes_leave_no_averages(earlier, regular):
    assert regular_price(np.array([*earlier, 10.5]), np.zeros(4, dtype=bool)) == regular


@pytest.mark.parametrize(
    ("latest", "today"), [([10.5, 10.5, 10.5], 10.5), ([10.5, 10.42, 10.64], 9.99)], ids=["alike", "unlike"]
)
def test_a_new_last_digit_is_a_ticket_price_where_the_zones_agree(latest, today):
    rows = [
        (f"z{zone}", "online", week, 20, price if week == -1 else 9.99)
        for zone, price in enumerate(latest)
        for week in range(-6, 0)
    ]
    panel = to_panel(pd.DataFrame(rows, columns=["zone_id", "channel", "week", "units", "price"]), 52)
    cells = current_cells(panel, np.ones((3, 1), dtype=bool))
    assert cells["current_price"].tolist() == [today] * 3
    assert cells["latest_price"].tolist() == latest


def test_thin_constant_or_repeated_data_is_named():
    weeks = history()
    with pytest.raises(TooLittleEvidence, match="13 weeks"):
        fit(weeks[weeks["week"] > -6])
    with pytest.raises(InputError, match="several rows"):
        fit(pd.concat([weeks, weeks]))
    assert "hardly varied" in fit(weeks.assign(price=9.99)).summary["warning"]


def test_the_backtest_beats_a_naive_forecast():
    weeks = history()
    scores = backtest_category({"P": weeks}, NO_HOLIDAYS, DemandSettings(backtest_windows=1))
    scores = scores[(scores["metric"] == "wmape") & scores["segment"].isin(weeks["channel"])]
    errors = scores.groupby("method")["value"].mean()
    assert errors["attraction"] < 0.7 * errors["naive"]


@pytest.mark.parametrize(("zoned", "price"), [(["shop"], 20.0), (["store"], 15.0)])
def test_a_zoned_channel_of_any_name_keeps_its_own_price_through_a_week_without_sales(zoned, price):
    rows = [(zone, "shop", week, 5, 20.0) for zone in "abc" for week in range(-9, -1)]
    rows += [(zone, "shop", -1, 5, 15.0) for zone in "bc"]
    weeks = pd.DataFrame(rows, columns=["zone_id", "channel", "week", "units", "price"])
    assert to_panel(weeks, 104, zoned).price[0, 0, -1] == price
