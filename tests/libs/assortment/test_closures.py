"""Absent weeks and outsize rows do not move a store's demand."""

import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment import DemandSettings, fit_category
from shelfwise.assortment.choice.closures import find_closures
from shelfwise.assortment.choice.growth import without_absences
from shelfwise.assortment.choice.market_share import with_outside_option

DAYS = np.arange(-364, 0)


def closures(visits):
    return find_closures(DAYS[visits > 0], visits[visits > 0].astype(float), -1)


@pytest.mark.parametrize("weekly", [1, 3, 10, 50, 5000])
def test_chance_sundays_holidays_and_a_quiet_season_are_not_closures(weekly):
    rng = np.random.default_rng(weekly)
    rate = weekly / 6 * (DAYS % 7 != 6) * ~np.isin(DAYS, [-70, -69]) * (1 + 0.5 * np.sin(DAYS / 58))
    found = [len(closures(rng.poisson(rate * rng.lognormal(0, 0.2, len(DAYS))))) > 0 for _ in range(100)]
    assert sum(found) <= 1


@pytest.mark.parametrize("weekly", [10, 50, 5000])
def test_a_closure_is_found_through_its_stray_visits(weekly):
    visits = np.random.default_rng(0).poisson(weekly / 7, len(DAYS)) * ~((DAYS >= -95) & (DAYS < -50))
    visits[DAYS == -70] = 2
    assert set(range(-13, -8)) <= set(closures(visits)["week"]) <= set(range(-15, -6))


def test_a_store_shut_for_most_of_its_history_is_still_judged_by_its_open_weeks():
    assert len(closures(40 * ((DAYS < -322) | (DAYS >= -42)))) == 40


def test_a_stall_that_trades_every_fourth_week_is_not_shut_in_between():
    assert closures(300 * (DAYS % 28 == 0)).empty


def test_an_absent_week_follows_the_open_stores():
    sales = np.outer([1.0, 2, 3], 100 + 50 * np.sin(np.arange(30) / 3))
    absent = np.zeros(sales.shape, dtype=bool)
    absent[0, 22:] = True
    assert without_absences(sales * ~absent, absent) == pytest.approx(sales, rel=0.02)


WEEK = pd.DataFrame({"product_id": ["A", "B", None], "visits": [30.0, 10, 60], "units": [30.0, 10, 0]})
CHOICES = pd.concat(
    [WEEK.assign(store_id=s, week=w, customer_id=None) for s in "xyz" for w in range(-26, 0)],
    ignore_index=True,
)


def weekly_units(choices):
    offers = choices[["store_id", "week", "product_id"]].dropna()
    model = fit_category(choices, offers, WEEK[:2], DemandSettings(model="logit"), seed=0)
    return np.array([model.store_demand(s, ["A", "B"], 1).units(np.ones(2, dtype=bool)) for s in "xyz"])


@pytest.mark.parametrize("share", [None, 0.2])
@pytest.mark.parametrize("gap", ["store_id == 'x' and week >= -7", "-9 <= week < -3"])
def test_missing_weeks_leave_demand_as_it_was(gap, share):
    choices, _ = with_outside_option(CHOICES.query(f"not ({gap})"), share)
    assert weekly_units(choices) == pytest.approx(weekly_units(CHOICES), rel=0.01)


def test_a_small_stores_empty_weeks_are_demand():
    small = CHOICES.query("store_id == 'x' and week % 3 != 0")
    small = small.assign(visits=small["visits"] / 50, units=small["units"] / 50)
    units = weekly_units(pd.concat([small, CHOICES.query("store_id != 'x'")]))
    assert units[0].sum() == pytest.approx(small["units"].sum() / 26, rel=0.05)


@pytest.mark.parametrize("factor", [5, 100, 1e6])
def test_one_rows_units_have_a_bounded_effect(factor):
    wrong = CHOICES.assign(units=CHOICES["units"] * np.where(CHOICES.index == 76, factor, 1))
    assert weekly_units(wrong) == pytest.approx(weekly_units(CHOICES), rel=0.08)
