from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from shelfwise.errors import Infeasible, InputError
from shelfwise.seasonal import paper
from shelfwise.seasonal.paper import Belief, Season, evaluate, evaluation
from shelfwise.seasonal.paper.belief import predictive
from shelfwise.seasonal.reservation import Exponential, GammaMean, WeibullLocation, WeibullScale

FAMILIES = [
    (Exponential(), 0.03),
    (WeibullLocation(2, 0.02), -10),
    (WeibullScale(2), 0.02),
    (GammaMean(20), 40),
]
BASE = Season(WeibullLocation(2, 0.007), [500] * 4, np.arange(150.0, 330, 5))


def small(family, never_rising=False):
    return Season(family, [12, 20, 8], np.array([35.0, 50, 65, 80]), [1, 1.1, 0.8], 6.0, never_rising)


def search(season, stock, belief, learns, period=0, last=np.inf):
    """The best revenue by plain recursion, with no grid."""
    if period == season.periods or not stock:
        return season.salvage * stock
    options = []
    for price in season.prices[season.prices <= (last if season.never_rising else np.inf)]:
        mean, shape, counts = (
            season.demand(period, price, belief.parameter),
            1 / belief.uncertainty,
            np.arange(stock),
        )
        chances = (
            stats.nbinom.pmf(counts, shape, shape / (shape + mean))
            if learns
            else stats.poisson.pmf(counts, mean)
        )
        total = (1 - chances.sum()) * price * stock
        for units, chance in enumerate(chances):
            after = paper.update(season, belief, period, price, units) if learns else belief
            total += chance * (
                price * units + search(season, stock - units, after, learns, period + 1, price)
            )
        options.append(total)
    return max(options)


def test_update_is_the_closed_form_of_case_four():
    after = paper.update(small(Exponential()), Belief(0.03, 0.5), 2, 50.0, 3)
    rate = 1 / (0.5 * 8 * np.exp(-0.03 * 50 / 0.8))
    assert after.parameter == pytest.approx(-0.8 / 50 * np.log(5 / (8 * (rate + 1))))
    assert after.uncertainty == pytest.approx(1 / 5)


def test_predictive_is_negative_binomial():
    assert predictive(7.0, 2.5, np.arange(30)) == pytest.approx(
        stats.nbinom.pmf(np.arange(30), 2.5, 2.5 / 9.5)
    )


@pytest.mark.parametrize(("family", "truth"), FAMILIES)
def test_updates_recover_the_parameter_under_changing_prices_traffic_and_drift(family, truth):
    rng = np.random.default_rng(0)
    season = Season(family, rng.uniform(2000, 6000, 60), np.array([50.0, 55, 60]), np.linspace(1, 0.9, 60))
    belief = Belief(truth * 1.3, 0.5)
    for period, price in enumerate(rng.choice(season.prices, 60)):
        belief = paper.update(season, belief, period, price, rng.poisson(season.demand(period, price, truth)))
    assert belief.parameter == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("never_rising", [False, True])
@pytest.mark.parametrize(("family", "parameter"), FAMILIES)
def test_programmes_match_plain_recursion(family, parameter, never_rising):
    season, prior = small(family, never_rising), Belief(parameter, 0.5)
    known = evaluate(paper.no_learning(season, 3, parameter), parameter)
    assert known.revenue == pytest.approx(search(season, 3, prior, learns=False))
    advice = paper.learning_price(season, prior, 3)
    assert advice.expected_revenue == pytest.approx(search(season, 3, prior, learns=True), rel=2e-3)


def test_heuristic_spreads_stock_evenly_over_like_periods():
    season = replace(BASE, prices=paper.continuous_prices(150, 330, 0.002))
    price = optimize.brentq(lambda p: 4 * season.demand(0, p, -30) - 48, 150, 330)
    assert paper.learning_price(season, Belief(-30, 0.5), 48, heuristic=True).price == pytest.approx(
        price, rel=0.01
    )


@pytest.mark.parametrize("build", [paper.learning, paper.expected_value])
def test_evaluation_matches_simulation(build):
    season, rng, revenues = small(Exponential(), never_rising=True), np.random.default_rng(0), []
    policy = build(season, 8, Belief(0.02, 0.5))
    for _ in range(1500):
        stock, belief, last, revenue = 8, policy.prior, np.array([3]), 0.0
        for period in range(3):
            last = policy.choose(period, np.array([stock]), np.array([belief.parameter]), last)
            price = season.prices[last[0]]
            sold = min(stock, rng.poisson(season.demand(period, price, 0.03)))
            stock, revenue = stock - sold, revenue + price * sold
            belief = paper.update(season, belief, period, price, sold)
        revenues.append(revenue + season.salvage * stock)
    assert evaluate(policy, 0.03).revenue == pytest.approx(np.mean(revenues), abs=3 * stats.sem(revenues))


def test_merging_near_beliefs_barely_moves_the_revenue(monkeypatch):
    policy = paper.learning(BASE, 25, Belief(0, 0.5))
    whole = evaluate(policy, -30)
    monkeypatch.setattr(evaluation, "MAX_STATES", 10)
    merged = evaluate(policy, -30)
    assert whole.exact
    assert not merged.exact
    assert merged.revenue == pytest.approx(whole.revenue, rel=1e-3)


@pytest.mark.parametrize(("guess", "printed"), [(0, 20.2), (-60, 6.8)])
def test_no_learning_is_within_two_points_of_the_paper_and_learning_does_better(guess, printed):
    best = evaluate(paper.no_learning(BASE, 50, -30), -30).revenue
    fixed = evaluate(paper.no_learning(BASE, 50, guess), -30).revenue
    assert 100 * (1 - fixed / best) == pytest.approx(printed, abs=2)
    assert fixed < evaluate(paper.learning(BASE, 50, Belief(guess, 0.5)), -30).revenue < best


def test_strong_sales_raise_the_price_only_where_allowed():
    arguments = Belief(-60, 0.5), 20, [(215.0, 30)]
    assert paper.learning_price(BASE, *arguments).price > 215
    assert paper.learning_price(replace(BASE, never_rising=True), *arguments).price == 215
    with pytest.raises(Infeasible, match="may not rise"):
        paper.learning_price(replace(BASE, never_rising=True), Belief(0, 0.5), 5, [(100.0, 3)])


@pytest.mark.parametrize(
    ("stock", "history", "message"),
    [
        (0, [], "whole number"),
        (5, [(200, 1)] * 4, "is over"),
        (5, [(200, -1)], "period 0"),
        (10**5, [], "too large"),
    ],
)
def test_bad_input_is_named(stock, history, message):
    with pytest.raises(InputError, match=message):
        paper.learning_price(BASE, Belief(0, 0.5), stock, history)
