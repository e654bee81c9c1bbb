import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment import DemandSettings, fit_category
from shelfwise.assortment.choice.growth import growth_factors
from shelfwise.errors import InputError


def forecast(sales, **options):
    return growth_factors(sales, 13, **options)[0] * np.nanmean(sales, axis=1)


def test_noise_is_not_growth():
    sales = np.random.default_rng(0).poisson(20, (40, 26)) * 1.0
    assert np.abs(growth_factors(sales, 13)[0] - 1).mean() < 0.03  # unshrunk trends are off by about 0.1


def test_a_store_s_standing_is_followed_but_not_extended():
    weeks = np.arange(26)
    sales = np.array([1000 + 10.0 * weeks, 1000 - 10.0 * weeks])
    rising, falling = forecast(sales)
    assert sales[0, 18] < rising < sales[0, 25] and sales[1, 18] > falling > sales[1, 25]


def test_without_last_year_a_rise_is_not_carried_into_the_season():
    sales = np.tile(np.r_[np.full(20, 30.0), np.geomspace(30, 1500, 12)], (3, 1))
    assert forecast(sales) == pytest.approx(sales.mean())
    assert growth_factors(sales, 13)[1] > 3 * growth_factors(np.full((3, 32), 30.0), 13)[1]


@pytest.mark.parametrize(("weeks", "gap"), [(52, 0), (53, 0), (50, 2), (60, 0)])
def test_one_year_is_enough_for_a_quiet_spring_after_a_busy_autumn(weeks, gap):
    week = np.arange(-weeks - gap, -gap) % 52
    sales = np.tile(np.where(week >= 38, 1400.0, 35.0), (2, 1))
    assert forecast(sales, gap=gap) == pytest.approx(35, rel=0.1)


def test_over_a_year_of_history_gives_the_season():
    weeks = np.arange(83)
    sales = (1000 * (1 + 0.4 * np.sin(2 * np.pi * weeks / 52)) * 1.1 ** (weeks / 52))[None]
    assert forecast(sales[:, :70]) == pytest.approx(sales[:, 70:].mean(), rel=0.02)


def test_an_opening_is_not_growth():
    sales = np.full((3, 26), 100.0)
    sales[1, :15] = sales[2, :24] = np.nan
    assert growth_factors(sales, 13)[0] == pytest.approx(1)


def test_a_store_that_opened_in_the_busy_months_is_not_expected_to_stay_so_busy():
    sales = np.tile(np.r_[np.full(20, 100.0), np.full(6, 300.0)], (3, 1))
    sales[2, :20] = np.nan
    assert forecast(sales) == pytest.approx(sales[0].mean())


def planned_units(weeks, index):
    week = pd.DataFrame({"product_id": ["A", None], "visits": [30.0, 70], "units": [30.0, 0]})
    choices = pd.concat(week.assign(store_id="S", week=w, customer_id=None) for w in range(-8, 0))
    seasonality = pd.DataFrame({"week": weeks, "index": index})
    model = fit_category(
        choices,
        choices.dropna(subset="product_id"),
        week[:1],
        DemandSettings(model="logit"),
        0,
        13,
        seasonality,
    )
    return model.store_demand("S", ["A"], 1).units(np.ones(1, dtype=bool))[0]


@pytest.mark.parametrize(
    ("weeks", "index"),
    [
        (range(-8, 13), [2] * 8 + [1] * 13),
        (range(13), 0.5),
        (range(13), 50),
        (range(-52, 0), [1] * 13 + [2] * 39),
    ],
    ids=["both", "the season alone", "in percent", "last year's calendar"],
)
def test_the_planner_s_seasonality_sets_the_level(weeks, index):
    assert planned_units(weeks, index) == pytest.approx(15, rel=0.02)


def test_seasonality_that_misses_the_season_is_refused():
    with pytest.raises(InputError, match="seasonality: week_starts_on covers 2 of"):
        planned_units(range(-8, 2), 1)


def test_one_year_shows_steady_growth_but_a_peak_at_its_end_is_none():
    steady = 5000 * np.exp(0.002 * np.arange(65))
    [growth], _ = growth_factors(steady[None, :52], 13)
    assert growth == pytest.approx(steady[52:].mean() / steady[:52].mean(), rel=0.025)
    peak = np.r_[np.full(46, 5000.0), np.full(6, 15_000.0)]
    [growth], _ = growth_factors(peak[None], 13)
    assert growth == pytest.approx(5000 / peak.mean(), rel=0.08)


def test_a_peak_that_stops_at_the_join_is_not_growth_even_with_a_week_of_overlap():
    sales = np.where(np.arange(-53, 0) % 52 >= 36, 7000.0, 4000.0)
    assert forecast(sales[None]) == pytest.approx(4000, rel=0.02)


def test_visits_show_a_store_s_rise_sooner_than_one_category_s_sales():
    rng = np.random.default_rng(0)
    level = np.exp(rng.normal(0, 0.005, (60, 1)) * np.arange(-20, 20))
    visits = rng.poisson(800 * level)
    sales = rng.binomial(visits, 0.05) * 1.0
    alone, helped = (
        np.abs(forecast(sales, visits=v) / level[:, -1] / 40 - 1).mean() for v in (None, visits * 1.0)
    )
    assert helped < 0.75 * alone


def test_more_visits_that_buy_no_more_are_not_growth():
    visits = np.array([np.linspace(800, 1200, 26), np.linspace(1200, 800, 26)])
    assert forecast(np.full((2, 26), 300.0), visits=visits) == pytest.approx(300, rel=0.02)
