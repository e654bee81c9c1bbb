from functools import cache

import numpy as np
import pytest

from shelfwise.errors import InputError
from shelfwise.seasonal.outlook import Outlook
from shelfwise.seasonal.pricing.forecast import follow, hold
from shelfwise.seasonal.pricing.moves import build_moves, plain_moves
from shelfwise.seasonal.pricing.policy import choose_price, model_season, solve
from tests.libs.seasonal.pricing.cases import demand, outlook, plain_values

PRICES = np.array([50.0, 75.0, 100.0])


def brute_force(view, stock, salvage, never_rising):
    """The best expected income, over every history of prices and sales with its exact posterior."""
    law = demand(view.means[..., None], view.dispersion)
    exactly, at_least = law.pmf(np.arange(stock + 1)), law.sf(np.arange(stock + 1) - 1)

    @cache
    def value(t, left, top, weights):
        if t == view.means.shape[1]:
            return sum(weights) * salvage * left
        incomes = []
        for p in range(top + 1 if never_rising else len(view.prices)):
            income = at_least[:, t, p, left] @ weights * view.prices[p] * left
            for sold in range(left):
                joint = exactly[:, t, p, sold] * weights
                income += joint.sum() * view.prices[p] * sold + value(t + 1, left - sold, p, tuple(joint))
            incomes.append(income)
        return max(incomes)

    return value(0, stock, len(view.prices) - 1, tuple(view.weights))


def income(view, stock, salvage, never_rising):
    season = model_season(view, stock, salvage)
    forecast = follow(season, solve(season, plain_moves(3, 2, never_rising), salvage))
    return forecast.revenue + salvage * (stock - forecast.units.sum())


@pytest.mark.parametrize("never_rising", [True, False])
@pytest.mark.parametrize("dispersion", [0, 0.3, 2])
def test_one_state_is_the_exact_programme(never_rising, dispersion):
    view = outlook(PRICES, 3, 1.2, 1, dispersion)
    assert income(view, 9, 10, never_rising) == pytest.approx(brute_force(view, 9, 10, never_rising))


@pytest.mark.parametrize("never_rising", [True, False])
@pytest.mark.parametrize("rate", [0.4, 1.0, 2.0])
def test_close_to_the_exact_learning_optimum_and_never_above(never_rising, rate):
    view = outlook(PRICES, 4, rate, 9, width=0.9)
    best = brute_force(view, 9, 10, never_rising)
    assert 0.997 * best <= income(view, 9, 10, never_rising) <= best + 1e-6


def test_matches_the_plain_programme():
    view = outlook(periods=4, rate=6)
    season = model_season(view, 40, 5)
    policy = solve(season, plain_moves(15, 14, True), 5)
    values = policy.values[0, np.argsort(policy.moves.rung), 0, -1]
    assert values == pytest.approx(plain_values(view, 40, 5, 40), rel=1e-4)


def test_uncertainty_delays_a_cut_that_cannot_be_undone():
    view = outlook(rate=1.8, width=0.8)
    average = Outlook(view.prices, np.ones(1), np.tensordot(view.weights, view.means, 1)[None], 0.05)
    assert choose_price(view, 40) > choose_price(average, 40)
    assert choose_price(view, 40) > choose_price(view, 40, never_rising=False)


@pytest.mark.parametrize("dispersion", [0, 0.05, 1.5])
@pytest.mark.parametrize("rate", [0.5, 3000, 40_000])
def test_a_coarse_grid_keeps_expected_sales(dispersion, rate):
    view = outlook(PRICES, 1, rate, 3, dispersion)
    exact = view.weights @ demand(view.means[:, 0, 2:], dispersion).sf(np.arange(50_000)).sum(axis=1)
    assert hold(model_season(view, 50_000, 0), 2).units[0] == pytest.approx(exact, rel=2e-3)


def test_nothing_to_sell_or_no_demand_holds():
    assert choose_price(outlook(), 0, 0, 7) == choose_price(outlook(rate=0), 40, 0, 7) == 7


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="missing or negative"):
        choose_price(outlook(rate=np.nan), 5)
    with pytest.raises(InputError, match="current_index"):
        choose_price(outlook(), 5, 0, 15)


def test_a_price_that_sells_nothing_is_not_credited_with_learning():
    view = outlook(np.array([40.0, 60.0, 80.0, 100.0, 1000.0]), 4, 3.0, 15, 0, width=1.2)
    season = model_season(view, 20, 0)
    policy = solve(season, build_moves(((0, 1, 2, 3),) * 4 + ((0,),), 4), 0)
    # Waiting at 1,000 leaves the same stock and belief, with a period less.
    later = Outlook(view.prices, view.weights, view.means[:, 1:], 0)
    rest = solve(model_season(later, 20, 0), policy.moves, 0)
    assert policy.values[0, 0, 0, -1] <= 1.01 * rest.values[0, :, 0, -1].max()
