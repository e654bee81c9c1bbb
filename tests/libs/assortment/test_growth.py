import numpy as np
import pytest

from shelfwise.assortment.choice.growth import growth_factors


def test_noise_is_not_growth():
    sales = np.random.default_rng(0).poisson(20, (40, 26)) * 1.0
    assert np.abs(growth_factors(sales, 13) - 1).mean() < 0.03  # unshrunk trends are off by about 0.1


def test_trends_are_followed_but_damped():
    weeks = np.arange(39)
    sales = np.array([1000 + 10.0 * weeks, 1000 - 10.0 * weeks])
    rising, falling = growth_factors(sales[:, :26], 13) * sales[:, :26].mean(axis=1)
    assert sales[0, 25] < rising < sales[0, 26:].mean()
    assert sales[1, 25] > falling > sales[1, 26:].mean()


def test_over_a_year_of_history_gives_the_season():
    weeks = np.arange(83)
    sales = (1000 * (1 + 0.4 * np.sin(2 * np.pi * weeks / 52)) * 1.1 ** (weeks / 52))[None]
    forecast = growth_factors(sales[:, :70], 13) * sales[:, :70].mean()
    assert forecast == pytest.approx(sales[:, 70:].mean(), rel=0.02)


def test_an_opening_is_not_growth():
    sales = np.full((3, 26), 100.0)
    sales[1, :15] = sales[2, :24] = np.nan
    assert growth_factors(sales, 13) == pytest.approx(1)
