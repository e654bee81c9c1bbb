import numpy as np
import pytest

from shelfwise.targets.target import Target
from tests.libs.clearance.planning.budgets import (
    best_of,
    budget_between,
    every_plan,
    exact_income,
    proportional_income,
    settled,
    small_groups,
)


def case(seed, count=4):
    groups = small_groups(seed, count)
    return groups, [every_plan(*group) for group in groups]


def total(sums, name):
    return sum(each[name] for each in sums)


@pytest.mark.parametrize("seed", range(8))
def test_a_budget_is_met_near_the_exact_optimum_and_beats_equal_cuts(seed):
    groups, menus = case(seed, 2 + seed % 4)
    budget = budget_between(menus, (0.2, 0.5, 0.8)[seed % 3])
    target = Target("all", "markdown_budget", budget)
    found, exact = (
        settled(groups, [target]),
        exact_income(menus, lambda sums: [total(sums, "markdown") <= budget]),
    )
    result = found.targets.iloc[0]
    assert target.figure(found.used[0]) <= budget
    assert 0.995 * exact <= result["income"] <= exact + 1e-3 <= result["income_bound"] + 2e-3
    assert result["income"] >= proportional_income(menus, budget) - 1e-3
    assert found.curves["income"].diff().min() >= 0 and found.curves["income"].max() == pytest.approx(
        result["unlimited_income"], rel=1e-4
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["sell_through", "closing_stock", "margin", "margin_amount"])
def test_every_kind_is_met_near_the_exact_optimum(kind, seed):
    groups, menus = case(seed)
    menus = [menu.eval("margin = revenue - cost") for menu in menus]
    far = "units" if kind in ("sell_through", "closing_stock") else "margin"
    half = (best_of(menus).sum() + best_of(menus, far).sum()) / 2
    stock = half["units"] + half["leftover"]
    limit, rule = {
        "sell_through": (half["units"] / stock, lambda s: total(s, "units") >= half["units"]),
        "closing_stock": (half["leftover"], lambda s: total(s, "leftover") <= half["leftover"]),
        "margin": (
            half["margin"] / half["revenue"],
            lambda s: total(s, "margin") >= limit * total(s, "revenue"),
        ),
        "margin_amount": (half["margin"], lambda s: total(s, "margin") >= half["margin"]),
    }[kind]
    found, exact = (
        settled(groups, [target := Target("all", kind, limit)]),
        exact_income(menus, lambda s: [rule(s)]),
    )
    assert not target.shortfall(found.used[0])
    assert (
        0.995 * exact <= found.targets["income"][0] <= exact + 1e-3 <= found.targets["income_bound"][0] + 2e-3
    )


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_and_separate_targets_hold_together(seed):
    groups, menus = case(seed, 6)
    budget, apart = budget_between(menus[:4], 0.7), budget_between(menus[4:], 0.5)
    left = best_of(menus[:2])["leftover"].sum() * 0.95
    targets = [
        Target("a", "markdown_budget", budget),
        Target("b", "markdown_budget", apart),
        Target("c", "closing_stock", left),
    ]
    found = settled(
        groups, targets, np.array([[1, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1], [1, 1, 0, 0, 0, 0]], bool)
    )
    exact = exact_income(
        menus,
        lambda s: [
            total(s[:4], "markdown") <= budget,
            total(s[4:], "markdown") <= apart,
            total(s[:2], "leftover") <= left,
        ],
    )
    assert not any(map(Target.shortfall, targets, found.used))
    assert 0.995 * exact <= found.targets["income"][:2].sum() <= exact + 1e-3


def test_a_limit_s_worth_is_what_more_of_it_earns():
    groups, menus = case(0, 30)
    budget = budget_between(menus, 0.4)
    prices = np.linspace(0, 1, 2001)[:, None]
    bounds = sum(
        (menu["income"].to_numpy() - prices * menu["markdown"].to_numpy()).max(axis=1) for menu in menus
    )
    exact = prices[np.argmin(bounds + prices[:, 0] * budget), 0]
    assert settled(groups, [Target("", "markdown_budget", budget)]).targets["worth"][0] == pytest.approx(
        exact, rel=0.15
    )


def test_a_slack_limit_changes_nothing_and_one_out_of_reach_is_missed_by_the_least():
    groups, menus = case(1)
    slack = settled(groups, [Target("", "markdown_budget", 1e9)])
    assert slack.rounds == 1 and not slack.tries["attempt"].any() and slack.targets["worth"][0] == 0
    found = settled(groups, [target := Target("", "markdown_budget", 10.0)])
    assert target.shortfall(found.used[0]) == pytest.approx(budget_between(menus, 0) - 10)
    assert np.isnan(found.targets["income_bound"][0])


def test_where_targets_clash_the_budget_holds_and_the_stock_target_gives_way():
    groups, menus = case(2)
    targets = [Target("a", "sell_through", 0.99), Target("b", "markdown_budget", budget_between(menus, 0.5))]
    missed = list(map(Target.shortfall, targets, settled(groups, targets).used))
    assert missed[0] > 0 == missed[1]
