"""The estimators recover known parameters, and avoid the traps of the paper's method."""

import numpy as np
import pandas as pd
import pytest

from shelfwise.clearance.demand.backtest import backtest_group, held_out
from shelfwise.clearance.demand.country import COUNTRY_TABLES, fit_country
from shelfwise.clearance.demand.fit import TABLES, ClearanceModel, DemandSettings, fit_group
from shelfwise.clearance.demand.seasonality import calendar_week, factors
from shelfwise.clearance.demand.smearing import smearing
from shelfwise.clearance.demand.two_stage import smooth
from shelfwise.errors import TooLittleEvidence

START = pd.Timestamp("2026-01-05")
ESTIMATORS = ["dynamic", "paper"]


def history(
    elasticity=-3.0, count=120, rate=6.0, lag=0.0, drift=0.0, kappa=1.0, busy=None, group="g", last=5
):
    """Poisson weeks in which, from week 1, the articles that sold least last week are cut most."""
    rng = np.random.default_rng(1)
    purchase = rng.lognormal(6, 0.5, count)
    level = np.log(rate * purchase / 400) + rng.normal(0, 0.2, count)
    ids, frames = [f"{group}{number:03d}" for number in range(count)], []
    price, age, carried, units = np.ones(count), np.zeros(count), np.zeros(count), np.ones(count)
    for week in range(-15, last + 1):
        age = age + (price < 1)
        if week in (1, 3, 5):
            slowness = (-units / purchase).argsort().argsort() / count
            cut = (slowness > 0.4) | (week == 1)
            price, age = np.where(cut, price * (0.95 - 0.35 * slowness), price), np.where(cut, 0, age)
        level = level + rng.normal(0, drift, count)
        carried = lag * carried + elasticity * np.log(price) + rng.normal(0, 0.3 if lag else 0.05, count)
        units = rng.poisson(7 * np.exp(level + carried) * kappa**age * (1.6 if week == busy else 1))
        row = {"article_id": ids, "week": week, "starts_on": START + pd.Timedelta(weeks=week - 1)}
        frames.append(pd.DataFrame(row | {"units": units, "price": 40 * price}))
    shared = {"product_group": group, "season": "s"}
    weeks = pd.concat(frames, ignore_index=True).assign(
        **shared, days=7, stock=10**5, positions=10, exposure=7.0
    )
    articles = pd.DataFrame({"article_id": ids, "purchase_units": purchase})
    return weeks, articles.assign(**shared, regular_price=40.0, introduced_on=weeks["starts_on"].min())


def fit(weeks, articles, fitted=False, **settings):
    settings = DemandSettings(**settings)
    country = fit_country(weeks, articles, settings)
    return fit_group(weeks[weeks["product_group"] == "g"], articles, country, settings, fitted=fitted)


def demand(model, articles, weeks, first_week):
    positions = articles[["article_id"]].assign(weight=0.1, on_hand=10**4, copies=10)
    return model.demand(
        articles, weeks, positions, first_week, START + pd.Timedelta(weeks=first_week - 1), [7, 7]
    )


def test_deep_cuts_on_slow_sellers_do_not_bias_the_default():
    weeks, articles = history(drift=0.15)
    sale = weeks[weeks["week"] >= 1]
    size = sale["article_id"].map(articles.set_index("article_id")["purchase_units"])
    assert np.polyfit(np.log(sale["price"]), np.log((sale["units"] + 0.5) / size), 1)[0] > -2.3
    assert fit(weeks, articles).summary["lasting_elasticity"] == pytest.approx(-3, abs=0.25)


def test_weeks_without_sales_count():
    weeks, articles = history(rate=0.08, count=250)
    assert (weeks["units"] == 0).mean() > 0.35
    assert fit(weeks, articles).summary["elasticity"] == pytest.approx(-3, abs=0.35)
    assert fit(weeks, articles, estimator="paper").summary["elasticity"] < -1


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_purchase_quantity_forecasts_an_article_without_history(estimator):
    weeks, articles = history(last=0)
    new = articles.iloc[:2].assign(article_id=["large", "small"], purchase_units=[800, 400])
    units = demand(fit(weeks, articles, estimator=estimator), new, weeks, 1).play(np.full((2, 2), 32.0))[:, 0]
    assert units[0] / units[1] == pytest.approx(2, rel=0.12)
    assert units[1] == pytest.approx(42 * 0.8**-2, rel=0.5)


def test_the_lasting_elasticity_includes_the_lag():
    summary = fit(*history(elasticity=-1.5, lag=0.5), estimator="paper").summary
    assert summary["elasticity"] == pytest.approx(-1.6, abs=0.35)
    assert summary["lasting_elasticity"] == pytest.approx(-3, abs=0.5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_price_ageing_is_recovered(estimator):
    assert fit(*history(kappa=0.85), estimator=estimator).summary["kappa"] == pytest.approx(0.85, abs=0.03)


def test_seasonality_sees_a_busy_week_but_not_the_markdown():
    weeks, articles = history(busy=-3)
    country = fit_country(weeks, articles, DemandSettings())
    assert {name: list(frame) for name, frame in country.items()} == {
        k: list(v) for k, v in COUNTRY_TABLES.items()
    }
    first = calendar_week(START.to_datetime64())
    quiet, busy, next_year, sale = factors(country["seasonality"], first + np.array([-5, -4, 48, 2]))
    assert busy / quiet == pytest.approx(1.6, rel=0.06)
    assert (next_year, sale) == (busy, 1)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_first_season_uses_the_prior(estimator):
    summary = fit(*history(last=0), estimator=estimator, prior_elasticity=-1.4).summary
    assert summary["lasting_elasticity"] == pytest.approx(-1.4, abs=0.01)
    assert summary["pooling_weight"] == pytest.approx(1)
    assert "never been marked down" in summary["warning"]


def test_a_thin_group_pools_toward_its_country():
    groups = [history(count=3, last=0), *(history(-3.5, count=40, group=name) for name in "xyz")]
    weeks, articles = (pd.concat(frames) for frames in zip(*groups, strict=True))
    assert -3.5 < fit(weeks, articles).summary["elasticity"] < -2.8


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_wrong_sign_or_no_sales_holds_the_prices(estimator):
    with pytest.raises(TooLittleEvidence, match="have not risen"):
        fit(*history(elasticity=1.0), estimator=estimator)
    with pytest.raises(TooLittleEvidence, match="has sold 0 units"):
        fit(*history(rate=1e-9, count=4), estimator=estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_history_with_no_full_price_week_still_forecasts(estimator):
    weeks, articles = history(count=30)
    weeks = weeks[weeks["week"] >= 1]
    coming = demand(fit(weeks, articles, estimator=estimator), articles, weeks, 6)
    units = coming.play(np.repeat(coming.last_price[:, None], 2, axis=1))[:, 0]
    assert units.sum() == pytest.approx(weeks.loc[weeks["week"] == 5, "units"].sum(), rel=0.5)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_stored_tables_forecast_alike_in_any_order_and_after_a_gap(estimator):
    weeks, articles = history(count=12, last=2)
    model = fit(weeks, articles, fitted=True, estimator=estimator)
    tables = model.tables()
    assert {name: list(frame) for name, frame in tables.items()} == {k: list(v) for k, v in TABLES.items()}
    stored = ClearanceModel.from_tables({name: frame[::-1] for name, frame in tables.items()})
    prices = np.full((12, 2), 20.0)
    units = demand(model, articles, weeks, 5).play(prices)
    assert (units > 0).all()
    assert demand(stored, articles[::-1], weeks[::-1], 5).play(prices)[::-1] == pytest.approx(units)


def test_newer_weeks_move_the_forecast_without_a_refit():
    weeks, articles = history(count=12, last=2)
    model = fit(weeks[weeks["week"] < 1], articles)
    slump = weeks.assign(units=weeks["units"].where(weeks["week"] < 1, weeks["units"] // 3))
    usual, low = (
        demand(model, articles, rows, 3).play(np.full((12, 2), 20.0)).sum() for rows in (weeks, slump)
    )
    assert low < 0.55 * usual


def test_smoothing_follows_the_footnote():
    assert [smooth(week, -2.0, -3.0, -1.5) for week in (1, 2, 3)] == pytest.approx([-1.5, -2.5, -2.85])


def test_smearing_follows_the_variance():
    rng = np.random.default_rng(0)
    discount, noise = rng.uniform(-1, 0, 20_000), rng.normal(size=20_000)
    assert smearing(0.5 * noise, 0 * noise, discount) == pytest.approx([0.125, 0, 0], abs=0.015)
    uneven = noise * np.sqrt(0.1 - 0.6 * discount)
    assert smearing(uneven, 0 * noise, discount) == pytest.approx([0.05, 0, -0.3], abs=0.04)


def test_the_backtest_beats_last_week_without_seeing_the_answer():
    weeks, articles = history(count=30, drift=0.1)
    settings = DemandSettings()
    country = fit_country(weeks, articles, settings)
    scores = backtest_group(weeks, articles, country, settings).set_index(["segment", "metric", "method"])[
        "value"
    ]
    assert scores["price_category", "wmape", "dynamic"] < scores["price_category", "wmape", "last_week"]
    changed = weeks.assign(units=weeks["units"] * np.where(weeks["week"] == 5, 9, 1))
    before, after = (
        held_out(rows, articles, country, settings).drop(columns="units") for rows in (weeks, changed)
    )
    pd.testing.assert_frame_equal(before, after)
    with pytest.raises(TooLittleEvidence, match="past clearance"):
        backtest_group(weeks[weeks["week"] < 1], articles, country, settings)
