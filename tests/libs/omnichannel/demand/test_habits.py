"""What the fit recovers from histories that merchants have bent, and what its prices truly earn there."""

import numpy as np
import pandas as pd
import pytest

from shelfwise.omnichannel import DemandSettings, fit_category, fit_product
from shelfwise.omnichannel.demand.category_model import CategoryModel
from shelfwise.omnichannel.demand.unlisted import measure_sharing
from shelfwise.omnichannel.habits import HABITS, simulate_habits
from shelfwise.simulation import drift
from tests.libs.omnichannel.attainable import attainable_gain
from tests.libs.omnichannel.judged import judged
from tests.libs.omnichannel.weekly import NO_HOLIDAYS, weeks_by_product

ZONES, WEEKS = 10, 104


def category(market, bare=False):
    sales = (market.bare_tables if bare else market.tables)["sales"]
    return fit_category(weeks_by_product(sales, market.as_of), NO_HOLIDAYS, DemandSettings())


def one_product(price, lift=1.0, seed=0, **columns):
    """Weeks of a product with elasticity -2, from arrays (zone, week)."""
    units = np.random.default_rng(seed).poisson(200 * (price / 20) ** -2.0 * lift)
    index = pd.MultiIndex.from_product(
        [[f"z{z}" for z in range(ZONES)], ["store"], range(-WEEKS, 0)], names=["zone_id", "channel", "week"]
    )
    columns = {"units": units, "price": price, **columns}
    return pd.DataFrame(
        {name: np.broadcast_to(v, units.shape).ravel() for name, v in columns.items()}, index
    ).reset_index()


def steps(seed, spread):
    return np.random.default_rng(seed).normal(0, spread, (ZONES, WEEKS // 4)).repeat(4, axis=1)


def elasticity(weeks):
    model = fit_product(weeks, NO_HOLIDAYS, DemandSettings(form="power"))
    return model.elasticities["elasticity"].mean(), model.summary


@pytest.mark.parametrize("habits", [*([habit] for habit in HABITS), HABITS], ids=[*HABITS, "all"])
def test_prices_truly_earn_most_of_what_can_be_earned(habits):
    markets = [simulate_habits(habits, seed) for seed in range(50, 56)]
    found = pd.DataFrame(map(judged, markets))
    assert (found["true"] > 0).all() and (found["low"] < found["promised"]).all()
    assert found["true"].sum() > 0.7 * sum(map(attainable_gain, markets))
    assert found["promised"].sum() == pytest.approx(found["true"].sum(), rel=1 / 3)


@pytest.mark.parametrize("shared", [False, True])
def test_sharing_is_recovered_with_or_without_a_category(shared):
    errors = []
    for seed in range(4):
        market = simulate_habits(["promotions", *["shared_shoppers"] * shared], seed)
        today = market.today[..., None]
        raised = today * np.where(np.arange(6) == 0, 1.01, 1)[:, None, None, None]
        change = (market.coming.units(raised) - market.coming.units(today)).sum((1, 2, 3))
        errors.append(category(market).sharing + change[1:].sum() / change[0])
        assert (
            measure_sharing(pd.concat(weeks_by_product(market.tables["sales"], market.as_of))).clear == shared
        )
    assert np.abs(errors).mean() < 0.12


@pytest.mark.parametrize("empty", [False, True])
def test_empty_shelves_are_inferred_only_where_they_were(empty):
    model = category(simulate_habits(["slow_shocks", *["empty_shelves"] * empty]), bare=True)
    lost = np.mean([product.summary["empty_shelves"] for product in model.products.values()])
    assert 0.02 < lost < 0.1 if empty else lost == 0


@pytest.mark.parametrize("instrument", ["tests", "costs"])
def test_an_instrument_corrects_prices_that_rose_with_demand(instrument):
    # The merchant foresees each month's demand, so that history alone cannot show the response.
    foreseen, random = steps(1, 0.06), steps(2, 0.05)
    price = 20 * np.exp(foreseen + random)
    given = {"price_test": np.expm1(random)} if instrument == "tests" else {"unit_cost": 10 * np.exp(random)}
    weeks = one_product(price, np.exp(1.5 * foreseen), regular_price=price, **given)
    found, summary = elasticity(weeks)
    assert found == pytest.approx(-2, abs=0.25) and elasticity(weeks.drop(columns=list(given)))[0] > -1.5
    assert summary["instrument"] == instrument and "The first is used" in summary["warning"]
    assert summary["evidence"] == ("tested" if instrument == "tests" else "observed")


def test_an_instrument_that_agrees_raises_no_warning():
    price = 20 * np.exp(steps(1, 0.06) + steps(2, 0.05))
    found, summary = elasticity(one_product(price, regular_price=price, price_test=np.expm1(steps(2, 0.05))))
    assert found == pytest.approx(-2, abs=0.15) and summary["warning"] is None


@pytest.mark.parametrize("known", [(), ("regular_price",), ("promo_ad",)])
def test_promotions_neither_set_the_regular_response_nor_widen_the_range(known):
    regular, on = np.rint(20 * np.exp(steps(1, 0.05))) - 0.01, np.arange(WEEKS) % 9 == 2
    columns = {"regular_price": regular, "promo_ad": on * 1.0}
    lift = np.where(on, 2, 1) * np.where(np.roll(on, 1), 0.7, 1)
    weeks = one_product(
        np.where(on, 0.7 * regular, regular).round(2), lift, **{name: columns[name] for name in known}
    )
    model = fit_product(weeks, NO_HOLIDAYS, DemandSettings(form="power"))
    assert model.elasticities["elasticity"].mean() == pytest.approx(-2, abs=0.25)
    cells, _ = model.outlook(weeks, NO_HOLIDAYS, 0, 8)
    assert (cells["lowest_seen"] >= regular.min(1) - 1e-9).all()


def test_one_wild_week_barely_moves_the_response():
    weeks = one_product(np.rint(20 * np.exp(steps(1, 0.06))) - 0.01)
    wild = weeks.assign(units=weeks["units"] * np.where(weeks.index == weeks["price"].idxmax(), 1000, 1))
    assert elasticity(wild)[0] == pytest.approx(elasticity(weeks)[0], abs=0.05)


def test_thinner_evidence_allows_a_shorter_step():
    def reach(spread):
        price = 20 * np.exp(steps(1, spread)[:1].repeat(ZONES, axis=0))
        weeks = one_product(
            price, np.exp(drift(np.random.default_rng(0), 1, WEEKS, 0.15, 0.8)), regular_price=price
        )
        return fit_product(weeks, NO_HOLIDAYS, DemandSettings()).coefficients["reach"].mean()

    reaches = [reach(spread) for spread in (0.003, 0.01, 0.035, 0.1)]
    assert reaches == sorted(reaches) and (reaches[0], reaches[-1]) == (0, 1) and 0 < reaches[2] < 1


def test_a_product_whose_price_never_moved_borrows_its_category_s_response():
    market = simulate_habits([], 1)
    weeks = weeks_by_product(market.tables["sales"], market.as_of)
    weeks["flat"] = weeks["P0001"].assign(price=19.99, regular_price=19.99, units=50.0)
    model = fit_category(weeks, NO_HOLIDAYS, DemandSettings())
    own = {
        name: each.elasticities.query("kind == 'own'").mean(numeric_only=True)
        for name, each in model.products.items()
    }
    flat = own.pop("flat")
    assert flat["elasticity"] == pytest.approx(
        np.mean([each["elasticity"] for each in own.values()]), abs=0.3
    )
    assert flat["standard_error"] > max(each["standard_error"] for each in own.values())


def test_a_stored_category_forecasts_the_same():
    market = simulate_habits(products=3, zones=2)
    model, weeks = category(market), weeks_by_product(market.tables["sales"], market.as_of)
    stored = CategoryModel.from_tables({name: rows.iloc[::-1] for name, rows in model.tables().items()})
    one, other = (each.outlook(weeks, NO_HOLIDAYS, 0, 8) for each in (model, stored))
    dearer = {name: 1.1 * prices for name, prices in one.demand.today.items()}
    np.testing.assert_allclose(one.doubt.value(dearer)["P0002"], other.doubt.value(dearer)["P0002"])


def test_thin_evidence_is_not_biased_by_the_zones_own_responses():
    found = []
    for seed in range(6):
        shock = np.exp(drift(np.random.default_rng(100 + seed), 1, WEEKS, 0.15, 0.8))
        for sign in (1, -1):  # so that chance cancels
            price = 20 * np.exp(sign * steps(seed, 0.025)[:1].repeat(ZONES, axis=0))
            found.append(elasticity(one_product(price, shock, seed, regular_price=price))[0])
    assert np.mean(found) == pytest.approx(-2, abs=0.1)


def test_the_forecast_bends_as_the_sales_did():
    price = 20 * np.exp(steps(1, 0.17))
    weeks = one_product(price, 10, regular_price=price)
    _, demand = fit_product(weeks, NO_HOLIDAYS, DemandSettings()).outlook(weeks, NO_HOLIDAYS, 0, 8)
    for level in (16.5, 24):  # a plain logit's elasticity would be nearly in proportion to the price
        one, other = (demand.units(np.full((ZONES, 1), level * k)).sum() for k in (1, 1.01))
        assert np.log(other / one) / np.log(1.01) == pytest.approx(-2, abs=0.15)
