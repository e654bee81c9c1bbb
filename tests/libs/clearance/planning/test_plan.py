from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.clearance.group import Doubt
from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.plan import plan_markdowns, solve, value_plan
from shelfwise.clearance.planning.problem import state_problem
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.planning.valuation import Valuer
from shelfwise.errors import Infeasible, InputError
from shelfwise.targets.weights import Weights
from tests.libs.clearance.planning.groups import random_group

SALVAGE = 3.0


def brute_force(articles, demand, ladder, first_week, rules):
    """The best revenue that the checker accepts, for one article a cluster; None if it accepts none."""
    count, weeks = demand.base.shape
    today = articles["current_price"].to_numpy()
    paths = np.array(list(combinations_with_replacement(sorted({*ladder, *today}, reverse=True), weeks)))
    units = np.array([demand.play(np.tile(path, (count, 1))) for path in paths])
    worth = ((paths[:, None] - SALVAGE) * units).sum(axis=2)
    own = [np.flatnonzero((np.isin(paths, [*ladder, now]) & (paths <= now)).all(axis=1)) for now in today]
    plans = np.array(list(product(*own)))
    steps = np.diff(paths[plans], axis=1)
    plans = plans[(steps <= 0).all(axis=(1, 2)) & (np.diff(1 * (steps == 0)) >= 0).all(axis=(1, 2))]
    chosen, sales = paths[plans], units[plans, np.arange(count)]  # (plan, article, week)
    stock = demand.stock[:, None] - sales.cumsum(axis=2) + sales
    together = chosen[:, :, None] == chosen[:, None]
    free = ~np.isin(first_week + np.arange(weeks), rules.no_change_weeks)
    early = np.arange(weeks) < weeks - rules.min_stock_waived_weeks
    thin = ((together * stock[:, None]).sum(axis=2) < rules.min_stock_per_price).any(axis=1) & early
    points = 1 + (np.diff(chosen, axis=1) != 0).sum(axis=1)
    bad = ((points > rules.max_price_points) | (thin & (points > 1)))[:, free].any(axis=1)
    bad |= np.diff(chosen)[:, :, ~free[1:]].any(axis=(1, 2))
    bad |= 1 - sales.sum(axis=(1, 2)) / demand.stock.sum() > (rules.max_leftover_share or 1)
    for name, price in rules.locked_prices.items():
        bad |= (chosen[:, list(articles["article_id"]).index(name)] != price).any(axis=1)
    if first_week == 1:
        bad |= (chosen[:, :, 0] > (1 - rules.min_first_markdown) * today).any(axis=1)
    plans = plans[~bad]
    for choice in plans[np.argsort(-worth[plans, np.arange(count)].sum(axis=1))]:
        plan = value_plan(articles, demand, paths[choice], SALVAGE, first_week)
        if not check_plan(articles, plan.lines, ladder, first_week, rules):
            return plan.revenue
    return None


@pytest.mark.parametrize("seed", range(30))
def test_matches_brute_force_under_every_rule(seed):
    random, ladder = np.random.default_rng(seed), np.array([11.0, 15.0, 22.0, 30.0])
    first_week = 1 + seed % 2
    articles, demand, _ = random_group(seed, 3, 4, 3, 1, [30, 22, 16] if first_week > 1 else None)
    rules = Rules(
        max_price_points=random.choice([1, 2, 3, 3]),
        min_stock_per_price=random.choice([0, 0.12, 0.2, 0.3]) * demand.stock.sum(),
        min_stock_waived_weeks=random.integers(2),
        max_leftover_share=[None, 0.1, 0.15, 0.25][random.integers(4)],
        no_change_weeks=[(), (), (2,), (3,)][random.integers(4)],
        locked_prices={"A1": 22} if seed % 5 == 0 else {},
    )
    best = brute_force(articles, demand, ladder, first_week, rules)
    if best is None:
        with pytest.raises(Infeasible):
            plan_markdowns(articles, demand, ladder, SALVAGE, first_week, rules, gap=0)
    else:
        plan = plan_markdowns(articles, demand, ladder, SALVAGE, first_week, rules, gap=0)
        assert plan.revenue == pytest.approx(best, rel=1e-6)
        assert plan.gap < 1e-5
        assert not check_plan(articles, plan.lines, ladder, first_week, rules)


@pytest.mark.parametrize("seed", range(24))
def test_matches_brute_force_under_weekly_limits_floors_week_locks_and_relabelling(seed):
    random, ladder = np.random.default_rng(seed), np.array([11.0, 15.0, 22.0, 30.0])
    first_week = 1 + seed % 2
    articles, demand, _ = random_group(seed, 3, 4, 3, 1, [30, 22, 16] if first_week > 1 else None)
    articles = articles.assign(
        min_price=random.choice([np.nan, np.nan, 14], 3), unit_cost=random.choice([5, 12, 20], 3)
    )
    caps, least = [(3, 3, 2), (3, 2, 2, 1), (3,)][seed % 3], random.choice([0, 0.2], 3) * demand.stock.sum()
    rules = Rules(
        max_price_points=caps,
        min_stock_per_price=tuple(least),
        min_stock_waived_weeks=0,
        never_below_cost=seed % 4 < 2,
        relabel_cost=random.choice([0, 0.5, 3]),
        locked_weeks={"A1": {first_week + 1: random.choice([15, 17.5])}} if seed % 3 == 2 else {},
    )
    steps = sorted({*ladder, *articles["current_price"], 17.5}, reverse=True)
    paths, best = np.array(list(combinations_with_replacement(steps, 3))), None
    units = np.array([demand.play(np.tile(path, (3, 1))) for path in paths])
    moved = np.diff(
        np.repeat(paths[:, None], 3, axis=1), prepend=np.tile(articles[["current_price"]], (len(paths), 1, 1))
    )
    stock = demand.stock[:, None] - units.cumsum(axis=2) + units
    worth = ((paths[:, None] - SALVAGE) * units - rules.relabel_cost * stock * (moved != 0)).sum(axis=2)
    # A path is tried only if the checker accepts it for that article alone, with the first markdown left aside.
    alone = rules.model_copy(update={"min_first_markdown": 0})
    own = [
        [
            n
            for n, path in enumerate(paths)
            if (moved[n, a] <= 0).all()
            and not check_plan(
                articles[a : a + 1], lines_of(f"A{a}", path, first_week), ladder, first_week, alone
            )
        ]
        for a in range(3)
    ]
    plans = np.array(list(product(*own)), int).reshape(-1, 3)
    apart = np.diff(paths[plans], axis=1)
    plans = plans[(apart <= 0).all(axis=(1, 2)) & (np.diff(1 * (apart == 0)) >= 0).all(axis=(1, 2))]
    for choice in plans[np.argsort(-worth[plans, np.arange(3)].sum(axis=1))]:
        lines = value_plan(articles, demand, paths[choice], SALVAGE, first_week).lines
        if not check_plan(articles, lines, ladder, first_week, rules):
            best = worth[choice, np.arange(3)].sum() + SALVAGE * demand.stock.sum()
            break
    if best is None:
        with pytest.raises(Infeasible):
            plan_markdowns(articles, demand, ladder, SALVAGE, first_week, rules, gap=0)
    else:
        plan = plan_markdowns(articles, demand, ladder, SALVAGE, first_week, rules, gap=0)
        assert plan.revenue == pytest.approx(best, rel=1e-6)
        assert not check_plan(articles, plan.lines, ladder, first_week, rules)


def lines_of(article, path, first_week):
    weeks = first_week + np.arange(len(path))
    return pd.DataFrame(
        {"article_id": article, "week": weeks, "price": path, "stock": 1.0, "expected_units": 0.0}
    )


@pytest.mark.parametrize("seed", range(6))
def test_fallback_is_feasible_and_its_bound_covers_the_optimum(seed):
    articles, demand, ladder = random_group(seed, 5, 9, 6, 2)
    rules = Rules(max_price_points=3 + seed, no_change_weeks=(3,) * (seed % 2))
    exact = plan_markdowns(articles, demand, ladder, SALVAGE, 1, rules, gap=0)
    narrowed = plan_markdowns(articles, demand, ladder, SALVAGE, 1, rules, max_cells=12_000)
    assert not check_plan(articles, narrowed.lines, ladder, 1, rules)
    assert 0.98 * exact.revenue <= narrowed.revenue <= exact.revenue * (1 + 1e-6)
    assert narrowed.bound > exact.revenue


@pytest.mark.parametrize("seed", range(12))
def test_beyond_the_lattice_the_bound_is_sound_and_near_under_weights_doubt_and_arrivals(seed):
    articles, demand, ladder = random_group(seed, 7, 10, 7, 2)
    count, weeks = demand.base.shape
    if seed % 2:
        doubt = Doubt(np.zeros(count), np.full(count, 0.2), 0.1, 0.05, 0.1, 0.3, 0.3, 0, 0.1, 0.2, 0.02)
        demand = replace(
            demand, lag=0.0, base=demand.base / 0.7, elasticity=demand.elasticity / 0.7, doubt=doubt
        ).hedged()
    if seed % 4 == 3:
        demand = replace(demand, due=0.6 * demand.stock[:, None] * (np.arange(weeks) < 3))
    rules = Rules(
        max_price_points=3 + seed % 3,
        relabel_cost=0.3 * (seed % 3 == 1),
        max_leftover_share=(None, 0.25)[seed % 4 == 2],
    )
    weights = Weights(markdown=-0.1, units=2.0) if seed % 3 == 2 else Weights()
    problem = state_problem(articles, demand, ladder, SALVAGE, 1, rules, weights=weights)

    def solved(**effort):
        plan = solve(problem, Valuer(demand), articles, 1, **effort)
        assert not check_plan(articles, plan.lines, ladder, 1, rules)
        added = weights.markdown * (demand.regular_price[:, None] - plan.prices) + weights.units
        return np.array([plan.revenue, plan.bound]) + (added * plan.units).sum()

    (exact, _), (found, bound) = solved(gap=1e-5), solved(max_cells=9000)
    assert 0.995 * exact <= found <= exact * (1 + 1e-4) and exact <= bound <= 1.02 * exact


@pytest.mark.parametrize(
    ("current", "ladder", "first_week", "settings"),
    [
        ([33.3, 21.1, 12.3], [10, 15, 20], 3, {}),  # off the ladder
        ([15, 30, 20], [10, 15, 20, 30], 3, {}),  # out of order
        ([20, 20, 10], [10, 15, 20], 3, {"no_change_weeks": (3, 4, 5, 6)}),
        (None, [18, 30, 50], 1, {}),  # nothing 20% below the cheapest
        (None, [25, 30, 50], 1, {}),  # nothing below it at all
        (None, [1, 2, 15, 30], 1, {"min_stock_per_price": 1e6}),  # below salvage; under the minimum
        (None, np.arange(1, 120) - 0.01, 1, {}),
    ],
)
def test_untidy_groups_get_a_plan_within_the_rules(current, ladder, first_week, settings):
    articles, demand, _ = random_group(0, 3, 4, 4, 2, current)
    rules = Rules(**settings)
    plan = plan_markdowns(articles, demand, ladder, SALVAGE, first_week, rules)
    assert not check_plan(articles, plan.lines, ladder, first_week, rules)
    assert plan.prices.min() > SALVAGE


def test_a_sold_out_group_earns_nothing():
    articles, demand, ladder = random_group(0, 3, 4, 3)
    empty = replace(
        demand, **{f: getattr(demand, f)[:0] for f in ("article", "weights", "on_hand", "copies")}
    )
    assert plan_markdowns(articles, empty, ladder, SALVAGE, 1, Rules()).revenue == 0


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"max_leftover_share": 0}, "max_leftover_share"),
        ({"no_change_weeks": (1,)}, "no_change_weeks.*min_first_markdown"),
        ({"locked_prices": {"A0": 99}}, "locked_prices.*never rise"),
        ({"locked_prices": {"A0": 50}, "max_price_points": 1}, "max_price_points.*locked_prices"),
    ],
)
def test_clashing_rules_are_named(settings, named):
    articles, demand, ladder = random_group(0, 3, 4, 3)
    with pytest.raises(Infeasible, match=named):
        plan_markdowns(articles, demand, ladder, SALVAGE, 1, Rules(**settings))


def test_a_managers_plan_is_valued_with_the_seasons_metrics():
    articles, demand, _ = random_group(0, 2, 4, 2)
    prices = np.tile([15.0, 10.0], (8, 1))
    so_far = {"opening_stock": 5e3, "opening_value": 1e5, "units_so_far": 100, "income_so_far": 900}
    plan, units = value_plan(articles, demand, prices, SALVAGE, 3, **so_far), demand.play(prices)
    revenue = (prices * units).sum() + SALVAGE * (demand.stock.sum() - units.sum())
    assert plan.weeks.iloc[-1].tolist() == pytest.approx(
        [4, (900 + revenue) / 1e5, (100 + units.sum()) / 5e3, 10, 1]
    )
    assert plan.categories["expected_units"].tolist() == pytest.approx(units.sum(axis=0))
    with pytest.raises(InputError, match="every article"):
        value_plan(articles, demand, prices[:, :1], SALVAGE, 3)


@pytest.mark.parametrize(
    ("prices", "settings", "rule"),
    [
        ([[31, 30], [15, 10]], {}, "ladder"),
        ([[30, 30], [10, 15]], {}, "never_rise"),
        ([[30, 10], [15, 15]], {}, "order"),
        ([[15, 15], [15, 10]], {}, "stay_merged"),
        ([[30, 30], [18, 10]], {}, "min_first_markdown"),
        ([[30, 30], [15, 10]], {"max_price_points": 1}, "max_price_points"),
        ([[30, 30], [15, 10]], {"max_price_points": (2, 1)}, "max_price_points"),
        ([[30, 30], [15, 10]], {"locked_weeks": {"A1": {2: 15}}}, "locked_weeks"),
        ([[30, 30], [15, 10]], {"never_below_cost": True}, "floor"),
        ([[30, 30], [15, 10]], {"no_change_weeks": (2,)}, "no_change_weeks"),
        ([[30, 30], [15, 10]], {"locked_prices": {"A1": 15}}, "locked_prices"),
        ([[30, 30], [15, 10]], {"max_leftover_share": 0.01}, "max_leftover_share"),
        (
            [[30, 30], [15, 10]],
            {"min_stock_per_price": 1e5, "min_stock_waived_weeks": 1},
            "min_stock_per_price",
        ),
    ],
)
def test_the_checker_finds_each_broken_rule(prices, settings, rule):
    articles, demand, _ = random_group(0, 2, 4, 2, 1)
    articles["unit_cost"] = 12.0
    lines, ladder = value_plan(articles, demand, prices, SALVAGE, 1).lines, [10, 15, 18, 30]
    assert {broken.rule for broken in check_plan(articles, lines, ladder, 1, Rules(**settings))} == {rule}
    assert check_plan(articles, lines[1:], ladder, 1, Rules())[0].rule == "complete"


@pytest.mark.parametrize("seed", range(6))
def test_pruning_loses_no_better_plan(seed, monkeypatch):
    articles, demand, ladder = random_group(seed, 7, 8, 5, 1)
    minimum = 0.12 * demand.stock.sum()
    rules = Rules(max_price_points=4, min_stock_per_price=minimum, max_leftover_share=0.15)
    pruned = plan_markdowns(articles, demand, ladder, SALVAGE, 1, rules, gap=0)
    monkeypatch.setattr("shelfwise.clearance.planning.search.prune", lambda lattice, reach, *rest: reach)
    whole = plan_markdowns(articles, demand, ladder, SALVAGE, 1, rules, gap=0)
    assert pruned.gap < 1e-6
    assert pruned.revenue >= whole.revenue * (1 - 1e-6)


@given(
    current=st.lists(st.sampled_from([9.5, 10, 15, 17.3, 20, 45]), min_size=4, max_size=4),
    first_week=st.integers(1, 3),
    weeks=st.integers(1, 4),
    cap=st.integers(1, 4),
    minimum=st.sampled_from([0, 150, 400, 1e5]),
    still=st.sets(st.integers(2, 6)),
)
def test_any_prices_today_lead_to_a_plan_within_the_rules(current, first_week, weeks, cap, minimum, still):
    articles, demand, _ = random_group(1, 4, 4, weeks, 1, current)
    ladder = [5, 10, 15, 20, 30]
    rules = Rules(max_price_points=cap, min_stock_per_price=minimum, no_change_weeks=tuple(still))
    plan = plan_markdowns(articles, demand, ladder, SALVAGE, first_week, rules)
    assert not check_plan(articles, plan.lines, ladder, first_week, rules)
    assert 0 <= plan.gap <= 1e-3
