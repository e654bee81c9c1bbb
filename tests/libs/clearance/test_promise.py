"""Planning on the doubt, the gain over the ordinary rule, and the cost of waiting."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest

from shelfwise.clearance import Rules, plan_markdowns, value_plan
from shelfwise.clearance.group import Doubt
from shelfwise.clearance.manual import OrdinaryRule
from shelfwise.clearance.planning.first_week import waiting_costs
from shelfwise.clearance.promise import Baseline, gain_draws
from tests.benchmarks.clearance.promises import judged, retailer
from tests.libs.clearance.planning.groups import random_group
from tests.libs.clearance.test_demand import fit, history


def doubted(elasticity):
    """One cluster, now at 40."""
    articles, demand, ladder = random_group(1, 1, 9, 3, current=[40.0])
    anchor = np.log(40 / demand.regular_price)
    doubt = Doubt(anchor, np.full(4, 0.15), 0.1, 0.05, 0.1, elasticity, 0.2, 0, 0.1, 0.1, 0.01)
    return articles, replace(demand, base=demand.base - 1, bend=-0.3, doubt=doubt).hedged(), ladder


def best_of_all(articles, demand, ladder, first=()):
    paths = combinations_with_replacement([40, *ladder[ladder < 40][::-1]], 3 - len(first))
    return max(value_plan(articles, demand, np.tile([*first, *path], (4, 1)), 2, 3).revenue for path in paths)


def test_the_plan_and_the_cost_of_waiting_match_brute_force_on_the_doubt():
    articles, demand, ladder = doubted(0.5)
    plan, best = (
        plan_markdowns(articles, demand, ladder, 2, 3, Rules()),
        best_of_all(articles, demand, ladder),
    )
    assert plan.revenue == pytest.approx(best, rel=1e-4) and plan.prices[0, 0] < 40
    lost = best - best_of_all(articles, demand, ladder, first=[40])
    assert waiting_costs(plan, ladder, Rules()).sum() == pytest.approx(lost, rel=0.02)


def test_more_doubt_promises_less_from_a_cut_and_widens_the_interval():
    never = OrdinaryRule(one_step_above=1e9, two_steps_above=1e9)
    found = []
    for error in (0.1, 1.5):
        articles, demand, ladder = doubted(error)
        plan = value_plan(articles, demand, np.full((4, 3), 25.0), 2, 3)
        baseline = Baseline(never, Rules(), ladder, np.full(3, 7.0), np.ones(4))
        draws = gain_draws(plan, baseline, "BE", "shirts").sum(axis=1)
        assert draws.mean() == pytest.approx(plan.revenue - plan.current_revenue, abs=0.03 * plan.revenue)
        found.append((plan.revenue - plan.current_revenue, draws.std()))
    assert found[1][0] < found[0][0] and found[1][1] > 2 * found[0][1]


@pytest.mark.parametrize("rules", [Rules(no_change_weeks=(3, 4, 5)), Rules(locked_prices={"A0": 40})])
def test_the_baseline_keeps_the_retailers_own_rules(rules):
    articles, demand, ladder = doubted(0.3)
    plan = plan_markdowns(articles, demand, ladder, 2, 3, rules)
    baseline = Baseline(OrdinaryRule(), rules, ladder, np.full(3, 7.0), np.ones(4))
    assert not gain_draws(plan, baseline, "BE", "shirts").any()
    assert gain_draws(plan, replace(baseline, rules=Rules()), "BE", "shirts").any()


def test_the_promise_is_near_the_true_gain():
    figures = [judged(*retailer(seed)) for seed in range(3)]
    promised, true = (np.mean([each[name] for each in figures]) for name in ("promised", "true"))
    assert true > 0 and promised == pytest.approx(true, abs=0.012)


@pytest.mark.parametrize("swing", [0, 0.4])
def test_a_categorys_shared_swings_are_recovered(swing):
    weeks, articles = history(count=90)
    category = weeks["article_id"].str[1:].astype(int) % 15
    turns = np.random.default_rng(0).normal(0, swing, (15, 6)) * (np.arange(6) > 0)
    price = np.where(weeks["week"] >= 1, 30 - category, 40)
    rate = 50 * (price / 40) ** -2.0 * np.exp(turns.cumsum(axis=1)[category, weeks["week"].clip(lower=0)])
    summary = fit(weeks.assign(price=price, units=np.random.default_rng(1).poisson(rate)), articles).summary
    assert summary["category_swing"] == pytest.approx(swing, abs=0.1)
