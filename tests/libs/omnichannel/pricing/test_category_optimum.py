"""A category's prices against brute force, and on untidy categories."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.omnichannel.pricing import search
from shelfwise.omnichannel.pricing.category import price_category
from shelfwise.omnichannel.pricing.category_checker import check_category
from shelfwise.omnichannel.pricing.links import Chain, Orders
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules
from tests.libs.omnichannel.pricing.small_categories import all_plans, brute_force, judge, outcome, small_case
from tests.libs.omnichannel.pricing_cases import (
    category_demand,
    random_category,
    random_product,
    tiered_category,
)

SEEDS = st.integers(0, 10_000)
FREE = {"min_volume": None, "max_mean_price": None}
SETTINGS = [
    {},
    FREE,
    {"totals_by": "category"},
    {"totals_by": "category", "min_volume": 1.01, "max_mean_price": None},
    {"offsetting_cuts": True, "max_changes": 6},
    {**FREE, "match_prices": "always"},
    {**FREE, "match_prices": "if_cheap", "match_threshold": 0.05},
    {**FREE, "min_margin": 0.6, "min_change": 0.05},
    {"min_volume": 0.95, "max_mean_price": 1.05, "zoned_channels": ["store", "online"]},
    {"fixed_channels": ["store"], "competitor_bounds": [{"channels": ["online"], "at_most": 1.0}]},
    {"gaps": [{"channel": "online", "other": "store", "at_most": 1}], "volume_goals": [{"zones": ["z0"]}]},
]


def solved(case):
    result = price_category(
        case.cells, case.demand, case.rules, change_cost=case.change_cost, cost_rules=False
    )
    assert check_category(case.cells, result.lines, case.rules, demand=case.demand) == []
    return result


@settings(max_examples=20)
@given(SEEDS)
def test_a_small_category_is_within_a_thousandth_of_brute_force(seed):
    case = small_case(seed)
    result, best = solved(case), brute_force(case)
    assert bool(result.infeasible) == (best is None)
    if best:
        objective, profit, broken = outcome(case, result)
        assert broken == best[2]
        assert objective == pytest.approx(best[0], abs=1e-3 * best[1])
        assert result.profit == pytest.approx(profit)


@settings(max_examples=15)
@given(SEEDS)
def test_the_ascent_of_large_categories_is_no_worse_than_today_and_no_better_than_brute_force(seed):
    case = small_case(seed)
    with mock.patch.object(search, "WHOLE_SIZE", 0):
        result = solved(case)
    prices, units, allowed = all_plans(case)
    today = allowed & (prices == case.grid("current_price")).all(axis=(1, 2, 3))
    if today.any():
        objective, _, broken = outcome(case, result)
        before, _, broken_before = judge(case, prices[today], units[today])
        best, _, fewest = brute_force(case)
        assert not result.infeasible
        assert (-broken_before[0], before[0] - 1e-6) <= (-broken, objective) <= (-fewest, best + 1e-6)


@settings(max_examples=10)
@given(SEEDS)
def test_the_checker_agrees_with_brute_force_on_which_plans_are_allowed(seed):
    case, rng = small_case(seed), np.random.default_rng(seed)
    prices, _, allowed = all_plans(case)
    demand = case.demand
    before = np.ravel(list(demand.alone(demand.today).values()))
    for verdict in (True, False):
        for plan in rng.permutation(prices[allowed == verdict])[:3]:
            units = np.ravel(list(demand.units(dict(zip(demand.products, plan, strict=True))).values()))
            lines = case.cells.assign(price=plan.ravel(), expected_units=units, current_units=before)
            assert (check_category(case.cells, lines, case.rules, demand=demand) == []) == verdict


def untidy_category(seed):
    """Products with their own zones, channels and rules, holes, holds and odd prices."""
    rng = np.random.default_rng(seed)
    frames, products, rules = [], {}, {}
    common = SETTINGS[rng.integers(len(SETTINGS))]
    for name in map(str, range(rng.choice([1, 3, 6, 15]))):
        channels = [("store", "online"), ("store", "online"), ("online",), ("app", "store")][rng.integers(4)]
        cells, demand = random_product(rng, rng.integers(2, 4), 6, 2, channels)
        offered = rng.random(len(cells)) < 0.9
        offered[0] = True
        cells = cells.assign(
            product_id=name,
            current_price=cells["current_price"] + rng.choice([0] * 12 + [0.26], len(cells)),
            unit_cost=rng.uniform(1, 12),
            hold=rng.choice([None] * 19 + ["Held."], len(cells)),
            fixed_price=rng.choice([np.nan] * 29 + [22.49], len(cells)),
            min_price=rng.choice([np.nan] * 9 + [23.0]),
            family=rng.choice([None, None, "a", "b"]),
            brand=rng.choice([None, "x"]),
            pack_size=rng.choice([np.nan, 1, 1, 1.05]),
            tier=rng.choice([np.nan, 1, 2]),
        )
        frames.append(cells[offered])
        products[name] = replace(demand, offered=offered.reshape(demand.offered.shape))
        rules[name] = Rules(**(common if rng.random() < 0.8 else SETTINGS[rng.integers(len(SETTINGS))]))
    cells = pd.concat(frames)
    return cells, category_demand(cells, products, rng.choice([0, 0.4, 1])), rules


@settings(max_examples=20)
@given(SEEDS, st.booleans())
def test_untidy_categories_obey_every_rule(seed, valued):
    cells, demand, rules = untidy_category(seed)
    steeper = {name: replace(own, slope=own.slope * 1.1) for name, own in demand.products.items()}
    value = replace(demand, products=steeper).units if valued else None
    result = price_category(cells, demand, rules, value=value, cost_rules=seed % 4 == 0)
    assert check_category(cells, result.lines, rules, demand=demand) == []
    assert (
        set(result.lines["product_id"]) == set(demand.products) - set(result.infeasible) == set(result.gaps)
    )
    assert not (result.lines["price"] < result.bounds["min_price"]).any()
    assert not (result.lines["price"] > result.bounds["max_price"]).any()


def test_products_that_stand_alone_get_the_prices_of_price_product():
    cells, demand = random_category(1, sharing=0, zones=5)
    result = price_category(cells, demand, Rules())
    for name, own in cells.groupby("product_id"):
        alone = price_product(own, demand.products[name], Rules())
        lines, costs = (each[each["product_id"] == name] for each in (result.lines, result.rule_costs))
        pd.testing.assert_frame_equal(lines.drop(columns="product_id").reset_index(drop=True), alone.lines)
        assert costs["profit_given_up"].tolist() == pytest.approx(
            alone.rule_costs["profit_given_up"].tolist()
        )
        assert result.gaps[name] < 1e-4


def test_the_order_of_rows_and_products_does_not_matter():
    cells, demand = tiered_category(2, 16, zones=3, weeks=2)
    rules = Rules(totals_by="category", offsetting_cuts=True, max_changes=20)
    first = price_category(cells, demand, rules, cost_rules=False)
    shuffled = cells.sample(frac=1, random_state=0)
    backward = replace(demand, products=dict(reversed(demand.products.items())))
    second = price_category(shuffled, backward, rules, cost_rules=False)
    assert len(first.changes)
    pd.testing.assert_frame_equal(second.lines.set_axis(shuffled.index).sort_index(), first.lines)


def test_a_long_chain_gives_the_limits_of_every_pair():
    rng = np.random.default_rng(0)
    kept = rng.integers(10, 20, (30, 2, 2)) * (rng.random((30, 2, 2)) < 0.9) * 1.0
    prices, tier = kept * rng.uniform(0.9, 1.1, kept.shape), rng.integers(0, 3, 30) * 1.0
    orders = Orders([Chain("tier_order", np.arange(30), tier, np.ones(30))], kept, prices)
    for m, zone, c in np.argwhere(kept):
        now, today = prices[:, zone, c], kept[:, zone, c]
        below, above = (tier < tier[m]) & (today > 0), (tier > tier[m]) & (today > 0)
        assert orders.ranges(m)["tier_order"][:, zone, c] == pytest.approx(
            [
                (now - np.maximum(today - today[m], 0))[below].max(initial=-np.inf),
                now[below].max(initial=-np.inf),
                now[above].min(initial=np.inf),
                (now + np.maximum(today[m] - today, 0))[above].min(initial=np.inf),
            ]
        )
