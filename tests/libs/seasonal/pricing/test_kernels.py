"""Each compiled loop against its plain definition."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from shelfwise.compiling import compiled
from shelfwise.errors import InputError
from shelfwise.seasonal import MarkdownRule, Rules, price_item
from shelfwise.seasonal.luck import shuffled_normals, stratified, uniforms
from shelfwise.seasonal.outlook import Draws
from shelfwise.seasonal.pricing import lanes, sales, walk
from shelfwise.seasonal.pricing.forecast import follow
from shelfwise.seasonal.pricing.lanes import WIDTH, filled, if_above, load, store, total, whole
from shelfwise.seasonal.pricing.moves import plain_moves
from shelfwise.seasonal.pricing.policy import model_season, solve
from tests.libs.seasonal.pricing.cases import demand, items, outlook, plain_values


def every_operation(given, results):
    left, right = load(given, (0, 3)), load(given, (1, 0))
    mixed = (2.0 - left) * right / 3 + filled(0.5) + whole(left)
    mixed += if_above(left, right, 1.0, left)
    store(results, (1, 1), mixed)
    return total(mixed)


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int32])
def test_compiled_lanes_agree_with_their_definitions(kind):
    given = np.random.default_rng(0).normal(0, 9, (2, 20)).astype(kind)
    fast, plain = np.zeros((2, 2, 20), kind)
    assert compiled()(every_operation)(given, fast) == pytest.approx(every_operation(given, plain))
    assert fast == pytest.approx(plain)


@pytest.mark.parametrize("counted", [sales.MOST_COUNTED, 0])
@pytest.mark.parametrize(("stock", "levels"), [(1, 1), (49, 49), (70, 24), (400, 100)])
@pytest.mark.parametrize("dispersion", [0, 0.4])
def test_chances_of_sales_are_the_distribution_in_lots(monkeypatch, counted, stock, levels, dispersion):
    monkeypatch.setattr(sales, "MOST_COUNTED", counted)
    means = np.random.default_rng(0).lognormal(1, 1.5, (35, 2, 3))
    chances, ends = sales.sales_chances(means, dispersion, stock, levels)
    law, lots = demand(means.transpose(1, 2, 0)[..., None], dispersion), np.arange(levels + 1)
    units = np.concatenate([law.pmf(np.arange(stock)), law.sf(stock - 1)], axis=-1)
    exact = units @ np.maximum(1 - abs(np.arange(stock + 1)[:, None] * levels / stock - lots), 0)
    found = np.where((lots < ends[..., None])[..., None], chances, 0)[..., :35].swapaxes(2, 3)
    assert np.abs(found - exact).max() < (1e-9 if counted else 1e-2)


@pytest.mark.parametrize(("stock", "states"), [(1, 9), (15, 16), (16, 17), (47, 40)])
def test_the_programme_is_right_on_either_side_of_whole_lanes(stock, states):
    view = outlook(periods=3, rate=stock / 8, states=states)
    policy = solve(model_season(view, stock, 5), plain_moves(15, 7, True), 5)
    found = policy.values[0, np.argsort(policy.moves.rung), 0, -1]
    plain = plain_values(view, stock, 5, stock)[:8]
    assert found == pytest.approx(plain, rel=1e-4)


def test_a_nested_ladder_gives_the_choices_of_comparing_every_move():
    season, moves = model_season(outlook(), 60, 5), plain_moves(15, 14, True)
    unnested = replace(moves)
    vars(unnested)["nested"] = np.full(15, -1)
    assert (moves.nested[:-1] > 0).all()
    quick, full = (solve(season, each, 5).choices for each in (moves, unnested))
    for t, beliefs in enumerate(season.chain.counts[1:-1], 1):
        assert (quick[t, :, :beliefs] == full[t, :, :beliefs]).all()


@pytest.mark.parametrize("never_rising", [True, False])
def test_the_forecast_is_the_sum_over_every_history(never_rising):
    view, stock = outlook(np.linspace(50, 100, 4), 5, 3.0, 20), 30
    season = model_season(view, stock, 5)
    policy = solve(season, plain_moves(4, 3, never_rising), 5)
    exactly = demand(view.means[..., None], view.dispersion).pmf(np.arange(stock))
    cases, units, revenue = {(0, 0, stock): view.weights}, np.zeros(5), 0.0
    for t in range(5):
        after = defaultdict(float)
        for (at, belief, left), mass in cases.items():
            to = policy.choices[t, at, belief, left - stock - 1]
            rung, lots = policy.moves.rung[to], mass.sum() * left
            for sold in range(min(left, season.ends[t, rung])):
                place = np.clip(season.chain.place[t, rung, sold, belief], 0, season.chain.counts[t + 1] - 1)
                after[to, int(place + 0.5), left - sold] += (joint := mass * exactly[:, t, rung, sold])
                lots -= joint.sum() * (left - sold)
            units[t], revenue = units[t] + lots, revenue + lots * view.prices[rung]
        cases = after
    forecast = follow(season, policy)
    assert forecast.units == pytest.approx(units, rel=2e-4)
    assert forecast.revenue == pytest.approx(revenue, rel=5e-5)
    assert forecast.sell_out == pytest.approx(1 - sum(cases.values()).sum(), abs=1e-4)


@pytest.mark.parametrize("stock", [300, 2500, 50_000])
def test_leaving_out_rare_sales_hardly_moves_the_forecast(monkeypatch, stock):
    season = model_season(outlook(periods=12, rate=stock / 20), stock, 5)
    policy = solve(season, plain_moves(15, 14, True), 5)
    revenue = follow(season, policy).revenue
    monkeypatch.setattr(walk, "RARE", 0.0)
    assert revenue == pytest.approx(follow(season, policy).revenue, rel=1e-5)


def plan_for(rows, rules, **options):
    return price_item(items(*rows), lambda _, prices: outlook(prices, 6, 2.0, 9), rules, **options)


RULES = [
    Rules(),
    Rules(one_price=True),
    Rules(max_changes=2, min_periods_between_changes=2, relabel_cost=0.2),
]


@pytest.mark.parametrize("rules", RULES)
def test_the_cost_of_waiting_is_that_of_planning_again_from_today_s_price(rules):
    rows = [{"on_hand": 90}, {"on_hand": 140}]
    free, late = (plan_for(rows, rules, opening=each).lines for each in ({}, {"L0": 100, "L1": 100}))
    assert (free["price"] < 100).all()
    assert list(free["waiting_cost"]) == pytest.approx(
        list(free["expected_income"] - late["expected_income"])
    )


@pytest.mark.parametrize("rules", RULES)
def test_no_figure_depends_on_memory_that_was_never_set(monkeypatch, rules):
    def draws(_, prices):  # far beyond the outlook, either way
        return Draws(outlook(prices, 6, 2.0, 9, width=2).means, 0.05, np.arange(6) / 6, (0,))

    def planned(junk):
        class Dirty:
            def __getattr__(self, name):
                return (
                    (lambda *given: np.full(given[0], junk, given[1]))
                    if name == "empty"
                    else getattr(np, name)
                )

        monkeypatch.setattr(lanes, "np", Dirty())
        return plan_for([{"on_hand": 90}, {"on_hand": 7}, {"on_hand": 900}], rules, draws=draws)

    plan_for([{}], rules, draws=draws)  # which compiles with NumPy itself
    clean, dirty = planned(0), planned(255)
    assert (
        clean.lines.equals(dirty.lines)
        and clean.paths.equals(dirty.paths)
        and clean.gains.equals(dirty.gains)
    )


@pytest.mark.parametrize("dispersion", [0, 0.3])
def test_played_sales_are_the_quantiles_of_demand(dispersion):
    means = np.array([0.01, 3, 20, 59])[:, None, None]

    def draws(_, prices):
        return Draws(means * np.ones(len(prices)), dispersion, np.zeros(1), (7,))

    plan = price_item(
        items({"on_hand": 50, "salvage_value": 0.0}),
        lambda _, prices: outlook(prices, 1),
        Rules(),
        draws=draws,
        baseline=MarkdownRule(markdowns=(), after=()),
    )
    units = demand(means[..., 0], dispersion).ppf(stratified("[7]", 1, 4, WIDTH)[0, 0])
    assert list(plan.gains["baseline_income"]) == pytest.approx(list(100 * units.clip(max=50).mean(axis=1)))


@pytest.mark.parametrize("shape", [(4, 5, 15), (4, 6, 3)])
def test_draws_of_the_wrong_shape_are_refused(shape):
    with pytest.raises(InputError, match="draws"):
        plan_for([{}], Rules(), draws=lambda *_: Draws(np.ones(shape), 0.1, np.zeros(shape[1]), (0,)))


def test_named_luck_is_even_and_differs_by_name():
    assert stats.kstest(uniforms("a", 5000), "uniform").pvalue > 0.01
    normals = np.array([shuffled_normals(str(name), 32) for name in range(2000)])
    assert (np.sort(normals) == np.sort(normals[0])).all() and np.abs(normals.mean(axis=0)).max() < 0.1
    chances, scores = stratified("a", 3, 5, WIDTH)
    assert (np.sort((WIDTH * chances).astype(int)) == np.arange(WIDTH)).all()
    assert stats.norm.cdf(scores) == pytest.approx(chances)
