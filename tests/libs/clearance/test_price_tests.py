"""Price tests correct a biased history, and those that we offer keep the rules."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from shelfwise.clearance import Rules, plan_markdowns
from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.first_week import offer_test
from shelfwise.errors import Infeasible
from tests.libs.clearance.planning.groups import random_group
from tests.libs.clearance.test_demand import START, demand, fit


def history(insight, count=150, lasting=False):
    """An elasticity of -2.5. Merchants cut what they see is about to slow down, and toss a coin for half the prices."""
    rng = np.random.default_rng(2)
    ids, frames = [f"g{number:03d}" for number in range(count)], []
    level, discount, mark = rng.normal(3, 0.3, count), np.zeros(count), np.zeros(count)
    for week in range(-7, 6):
        turn = rng.normal(0, 0.2, count)
        level, moved = level + turn, np.zeros(count)
        if week >= 1:
            moved = rng.choice([-0.08, 0.08], count) * (rng.random(count) < 0.5)
            cut = np.where(insight * turn + rng.normal(0, 0.05, count) < 0, 0.15, 0) + np.abs(moved) - moved
            discount, mark = discount - cut, np.where((cut > 0) | (moved != 0) | (not lasting), moved, mark)
        row = {"article_id": ids, "week": week, "starts_on": START + pd.Timedelta(weeks=week - 1)}
        sold = {"units": rng.poisson(7 * np.exp(level - 2.5 * discount)), "price": 40 * np.exp(discount)}
        frames.append(pd.DataFrame(row | sold | {"price_test": np.expm1(mark)}))
    shared = {"product_group": "g", "season": "s"}
    weeks = pd.concat(frames).assign(**shared, days=7, stock=10**5, positions=10, exposure=7.0)
    articles = pd.DataFrame({"article_id": ids, "purchase_units": 400, "regular_price": 40.0, **shared})
    return weeks, articles.assign(introduced_on=weeks["starts_on"].min())


@pytest.mark.parametrize("lasting", [False, True])
def test_tests_win_where_merchants_cut_what_is_about_to_slow_down(lasting):
    weeks, articles = history(insight=1, lasting=lasting)
    model = fit(weeks, articles)
    summary = model.summary
    assert fit(weeks.drop(columns="price_test"), articles).summary["elasticity"] > -1.7
    assert summary["elasticity"] == pytest.approx(-2.5, abs=0.35) and summary["plain_elasticity"] > -1.5
    assert summary["elasticity"] == pytest.approx(summary["tested_elasticity"], abs=0.15)
    assert summary["evidence"] == "tested" and "The tests count" in summary["warning"]
    coming = demand(model, articles, weeks, 6)
    held = coming.play(np.repeat(coming.last_price[:, None], 2, axis=1))[:, 0]
    assert held.sum() == pytest.approx(weeks.loc[weeks["week"] == 5, "units"].sum(), rel=0.15)


def test_the_papers_estimator_takes_the_same_correction():
    weeks, articles = history(insight=1)
    summary = fit(weeks, articles, estimator="paper").summary
    assert summary["lasting_elasticity"] < summary["plain_elasticity"] - 1


def test_tests_leave_a_sound_history_alone():
    summary = fit(*history(insight=0)).summary
    assert summary["elasticity"] == pytest.approx(-2.5, abs=0.25) and summary["warning"] is None


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    first_week=st.sampled_from([1, 3]),
    rules=st.builds(
        Rules,
        max_price_points=st.integers(1, 4),
        min_stock_per_price=st.sampled_from([0, 300]),
        min_stock_waived_weeks=st.integers(0, 2),
        max_leftover_share=st.sampled_from([None, 0.4]),
        no_change_weeks=st.sampled_from([(), (3,), (4,)]),
        locked_prices=st.sampled_from([{}, {"A7": 9.99}]),
    ),
)
def test_both_sides_of_a_test_keep_the_rules_and_its_moves_cancel(seed, first_week, rules):
    articles, group, ladder = random_group(seed, 4, 9, 3, per_cluster=2)
    try:
        plan = plan_markdowns(articles, group, ladder, 2.0, first_week, rules)
    except Infeasible:
        plan = None
    offer = plan and offer_test(plan, ladder, rules, 0.1, np.random.default_rng(seed))
    assume(offer)
    tosses = [offer.tossed(np.random.default_rng(coin)) for coin in (0, 2)]
    for side, moves in tosses:
        assert not check_plan(articles, side.lines, ladder, first_week, rules)
        assert np.array_equal(side.prices[np.isnan(moves), 0], plan.prices[np.isnan(moves), 0])
        assert side.revenue <= plan.bound * (1 + 1e-4)
    assert np.nansum(np.abs(np.log1p(tosses[0][1]) + np.log1p(tosses[1][1]))) < 1e-4 < offer.information


def test_whole_groups_are_moved_as_well_as_single_prices():
    articles, group, ladder = random_group(0, 4, 12, 3, per_cluster=2)
    plan = plan_markdowns(articles, group, ladder, 2.0, 1, Rules())
    offers = [offer_test(plan, ladder, Rules(), 0.1, np.random.default_rng(seed)) for seed in range(6)]
    moved = [offer.heads.prices[:, 0] != offer.tails.prices[:, 0] for offer in offers]
    assert {len(set(plan.prices[own, 0])) for own in moved} == {1, len(set(plan.prices[:, 0]))} != {1}
