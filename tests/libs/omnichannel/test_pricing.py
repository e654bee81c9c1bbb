"""The optimiser against brute force, the paper's results and untidy products."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.errors import Infeasible, InputError
from shelfwise.omnichannel.pricing import knapsack
from shelfwise.omnichannel.pricing.checker import check_prices
from shelfwise.omnichannel.pricing.closed_form import best_store_price
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules
from tests.libs.omnichannel.pricing_cases import random_product

PAPER = {"max_step": None, "cut_below_cost": True, "offsetting_cuts": True}
FREE = {"min_volume": None, "max_mean_price": None}
TERMS = [{"of": "units", "channels": ["online"]}, {"of": "units", "channels": ["store"], "weight": -0.45}]
RULES = {
    "default": {},
    "free": FREE,
    "unreachable": {"min_volume": 3},
    "goals": {"volume_goals": [{"channels": ["online"], "share_of_today": 1.02}, {"zones": ["z0"]}]},
    "gap": {"gaps": [{"channel": "online", "other": "store", "ratio": 0.97, "at_most": 0}]},
    "match": {"match_prices": "always"},
    "competitor": {**FREE, "competitor_bounds": [{"channels": ["store"], "at_most": 1.0}]},
    "margin": {"min_margin": 0.42, "min_volume": 0.9, "max_mean_price": 1.05},
    "change": {**FREE, "min_change": 0.06},
    "linear": {"linear_rules": [{"name": "online share", "terms": TERMS, "at_least": 0}]},
    "fixed": {**FREE, "fixed_channels": ["store"]},
}


def paper_rules(**settings):
    """The paper's rules alone, without the safe defaults."""
    return Rules(**PAPER, **settings)


def brute_force(cells, demand, rules):
    """The most profit among all the prices that the checker passes."""
    shape = demand.offered.shape
    cost, today = (cells[name].to_numpy().reshape(shape) for name in ("unit_cost", "current_price"))
    plans = []
    for picks in product([19.99, 20.99, 21.99, 22.99], repeat=sum(shape) - 1):
        prices = np.column_stack([picks[: shape[0]], np.tile(picks[shape[0] :], (shape[0], 1))])
        plans.append((((prices - cost) * demand.units(prices)).sum(), prices))
    lines = cells.assign(current_units=demand.units(today).ravel())
    for profit, prices in sorted(plans, key=lambda plan: -plan[0]):
        lines["price"], lines["expected_units"] = prices.ravel(), demand.units(prices).ravel()
        if not check_prices(cells, lines, rules):
            return profit
    return None


def priced(cells, demand, **settings):
    rules = paper_rules(**settings)
    result = price_product(cells, demand, rules, gap=1e-9)
    assert check_prices(cells, result.lines, rules) == []
    return result


@pytest.mark.parametrize("form", ["logit", "power", "linear"])
@pytest.mark.parametrize(("zones", "channels"), [(3, ("store", "online")), (2, ("store", "online", "app"))])
@pytest.mark.parametrize("name", RULES)
def test_both_methods_find_the_brute_force_optimum(name, zones, channels, form):
    cells, demand = random_product(len(name + form), zones, 4, 2, channels, form)
    rules = paper_rules(**RULES[name])
    best = brute_force(cells, demand, rules)
    for method in ("auto", "mip"):
        if best is None:
            with pytest.raises(Infeasible):
                price_product(cells, demand, rules, method=method)
            continue
        result = price_product(cells, demand, rules, method=method, gap=1e-9, cost_rules=False)
        assert result.profit == pytest.approx(best, rel=1e-7)
        assert check_prices(cells, result.lines, rules) == []


@pytest.mark.parametrize("seed", range(4))
def test_the_dynamic_program_agrees_with_branching_and_bounds_it_when_cut_short(seed, monkeypatch):
    cells, demand = random_product(seed, zones=14)
    rules = paper_rules(min_volume=1.01)
    swept = price_product(cells, demand, rules, gap=1e-9, cost_rules=False)
    monkeypatch.setattr(knapsack, "WIDTHS", (1,))
    branched = price_product(cells, demand, rules, gap=1e-9, cost_rules=False)
    assert swept.profit == pytest.approx(branched.profit, rel=1e-8)
    short = price_product(cells, demand, paper_rules(), node_limit=0, cost_rules=False)
    assert short.profit - 1e-6 <= priced(cells, demand).profit <= short.bound + 1e-6


def test_the_global_peak_of_figure_3():
    cells, demand = random_product(0, 2, weeks=1, channels=("online",))
    cells = cells.assign(current_price=8.0, lowest_seen=0.5, highest_seen=12.0, unit_cost=0.0)
    demand = replace(
        demand,
        market_size=np.array([[1.0], [10]]),
        intercept=np.array([[[10.0]], [[1]]]),
        slope=-np.ones((2, 1)),
    )
    grid = np.arange(50, 1201) / 100
    profit = grid * (1 / (1 + np.exp(grid - 10)) + 10 / (1 + np.exp(grid - 1)))
    assert ((profit[1:-1] > profit[:-2]) & (profit[1:-1] > profit[2:])).sum() == 2
    result = priced(cells, demand, **FREE, endings=[], max_ladder=1000)
    assert result.lines["price"][0] == pytest.approx(grid[profit.argmax()], abs=0.011)


@pytest.mark.parametrize("form", ["logit", "power", "linear"])
@pytest.mark.parametrize("zones", [1, 3])
def test_corollaries_1_and_2(zones, form):
    cells, demand = random_product(3, zones, weeks=1, form=form)
    cells = cells.assign(unit_cost=[11.0, 10.0] * zones, lowest_seen=12.0, highest_seen=60.0)
    for reach in (1.0, 0.0):  # the second pass is to the cent, around the first
        prices = priced(cells, demand, **FREE, endings=[], max_ladder=300).lines["price"]
        cells = cells.assign(lowest_seen=prices - reach, highest_seen=prices + reach)
    p, a, b = prices.to_numpy().reshape(zones, 2), demand.intercept[..., 0], -demand.slope
    markup = {"logit": 1 / b, "power": p / b, "linear": a / b - p}[form]  # price over elasticity
    weights = demand.units(p)[:, 1] / markup[:, 1]
    excess = p - [11.0, 10.0] - markup
    assert np.average(excess[:, 1] - excess[:, 0], weights=weights) == pytest.approx(0, abs=0.03)


def test_the_closed_form_is_the_peak():
    grid = np.arange(10, 60, 0.001)
    pull = np.exp(2 - 0.12 * grid)
    peak = grid[(((grid - 11) * pull + 9 * 0.4) / (1.4 + pull)).argmax()]
    assert best_store_price(2.0, -0.12, 11, 0.4, 9) == pytest.approx(peak, abs=0.001)


def test_matching_only_below_the_threshold_and_what_rules_cost():
    cells, demand = random_product(1, 6)
    apart, alike = priced(cells, demand), priced(cells, demand, match_prices="always")
    loss = 1 - alike.profit / apart.profit
    assert priced(cells, demand, match_prices="if_cheap", match_threshold=loss * 1.01).matched
    assert not priced(cells, demand, match_prices="if_cheap", match_threshold=loss * 0.99).matched
    costs = alike.rule_costs.set_index("rule")["profit_given_up"]
    assert costs["match_prices"] == pytest.approx(apart.profit - alike.profit)


def test_a_clash_names_only_its_rules():
    cells, demand = random_product(1, 6)
    with pytest.raises(Infeasible, match=r"obey min_volume and min_margin\."):
        priced(cells.assign(unit_cost=14.0), demand, min_margin=0.5, max_mean_price=None, min_change=0.01)


def test_ties_keep_todays_prices():
    cells, demand = random_product(1, 6)
    demand.market_size[0] = 0
    lines = priced(cells, demand, **FREE).lines
    assert lines["price"][0] == lines["current_price"][0]


def test_a_range_without_an_ending_stays_and_a_wide_one_is_thinned():
    cells, demand = random_product(1, 3)
    cheap = priced(cells.assign(current_price=0.55, lowest_seen=0.4, highest_seen=0.7, unit_cost=0.2), demand)
    assert (cheap.lines["price"] == 0.55).all()
    assert (
        priced(cells.assign(highest_seen=900.0), demand).lines["reason"].str.contains("range is wide").all()
    )


def test_a_hold_in_one_zone_holds_a_virtual_channel():
    cells, demand = random_product(1, 3)
    cells.loc[1, "hold"] = "No price response."
    online = priced(cells, demand).lines.query("channel == 'online'")
    assert (online["price"] == online["current_price"]).all()
    assert online["reason"].str.contains("No price response").all()


def test_bad_cells_are_refused():
    cells, demand = random_product(1, 3)
    for bad in (cells[1:], cells.assign(unit_cost=np.nan), cells.assign(current_price=0.0)):
        with pytest.raises(InputError):
            price_product(bad, demand, paper_rules())


@pytest.mark.parametrize(
    ("row", "column", "value", "rule"),
    [
        (0, "price", 20.5, "endings"),
        (0, "price", 9.99, "range_seen"),
        (1, "price", 99.99, "one_price"),
        (0, "price", 99.99, "max_mean_price"),
        (0, "price", np.nan, "numbers"),
        (0, "expected_units", 0.0, "min_volume"),
        (0, "zone_id", "elsewhere", "coverage"),
    ],
)
def test_the_checker_catches_tampering(row, column, value, rule):
    cells, demand = random_product(1, 3)
    lines = priced(cells, demand).lines
    lines.loc[row, column] = value
    assert rule in {broken.rule for broken in check_prices(cells, lines, paper_rules())}


@settings(max_examples=60)
@given(
    st.integers(0, 10_000),
    st.sampled_from([("store",), ("online",), ("store", "online"), ("app", "store", "online")]),
    st.sampled_from(list(RULES)),
)
def test_untidy_products_obey_every_rule(seed, channels, name):
    rng = np.random.default_rng(seed)
    cells, demand = random_product(seed, 3, 4, 1, channels)
    offered = rng.random(len(cells)) < 0.8
    offered[0] = True
    cells["current_price"] += rng.choice([0, 0, 0.26, -0.5], len(cells))
    cells["hold"] = rng.choice([None] * 9 + ["Held."], len(cells))
    cells["competitor_price"] *= rng.choice([1, np.nan], len(cells))
    cells = cells[offered].sample(frac=1, random_state=seed)
    demand = replace(demand, offered=offered.reshape(3, -1))
    try:
        result = priced(cells, demand, **RULES[name])
    except Infeasible:
        assert name not in ("default", "free", "change", "fixed")
        with pytest.raises(Infeasible):
            price_product(cells, demand, paper_rules(**RULES[name]), method="mip")
    else:
        reference = price_product(
            cells, demand, paper_rules(**RULES[name]), method="mip", gap=1e-9, cost_rules=False
        )
        assert result.profit == pytest.approx(reference.profit, rel=1e-7)


def test_the_reason_warns_where_the_latest_week_was_not_at_todays_price():
    cells, demand = random_product(0, zones=2)
    cells["latest_price"] = cells["current_price"].where(cells.index != 2, 31.4159)
    reasons = price_product(cells, demand, paper_rules()).lines["reason"]
    assert reasons.str.contains("latest week averaged 31.42").tolist() == [False, False, True, False]
    assert reasons.str.contains("latest week").sum() == 1


@pytest.mark.parametrize(
    ("endings", "good", "bad"),
    [
        ([0.99], 23.99, 23.89),
        ([0], 23, 23.1),
        ([0.9, 4.9], 20.9, 21.9),
        ([80], 1980, 1908),
        ([0, 50], 100, 105),
    ],
)
def test_the_checker_reads_endings_for_itself(endings, good, bad):
    cells, demand = random_product(0, zones=1, channels=("store",))
    lines = price_product(cells, demand, paper_rules()).lines
    for price in (good, bad):
        broken = check_prices(cells, lines.assign(price=price), paper_rules(endings=endings))
        assert ("endings" in {each.rule for each in broken}) == (price == bad)
