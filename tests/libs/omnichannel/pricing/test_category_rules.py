"""Links, category limits, published units and what the result tells."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError
from shelfwise.omnichannel.category import CategoryDemand, Rest
from shelfwise.omnichannel.pricing.category import price_category
from shelfwise.omnichannel.pricing.category_checker import check_category
from shelfwise.omnichannel.pricing.quotas import share_changes
from shelfwise.omnichannel.pricing.rules import Rules
from tests.libs.omnichannel.pricing_cases import category_demand, random_category, tiered_category

FREE = {"min_volume": None, "max_mean_price": None}


def category(products=2, sharing=0.0, zones=2, **columns):
    """Each of `columns` has a value for each product."""
    cells, demand = random_category(0, products, zones=zones, weeks=2)
    cells = cells.assign(**{name: np.repeat(values, 2 * zones) for name, values in columns.items()})
    return cells, category_demand(cells, demand.products, sharing)


def priced(cells, demand, rules=None, **options):
    rules = rules or Rules(**FREE)
    result = price_category(cells, demand, rules, **options)
    limit = options.get("max_changes")
    assert check_category(cells, result.lines, rules, demand=demand, max_changes=limit) == []
    return result


def profit_at(cells, demand, prices):
    units = demand.units(prices)
    costs = {name: own["unit_cost"].to_numpy().reshape(-1, 2) for name, own in cells.groupby("product_id")}
    return sum(((prices[name] - costs[name]) * units[name]).sum() for name in prices)


@pytest.mark.parametrize(
    ("rule", "traits", "scale"),
    [
        ("family_price", {"family": ["a", "a"]}, 1),
        ("tier_order", {"tier": [1, 2]}, 1),
        ("pack_order", {"family": ["a", "a"], "pack_size": [1.02, 1]}, 1.02),
        ("pack_order", {"family": ["a", "b"], "brand": ["x", "x"], "pack_size": [1.02, 1]}, 1.02),
        ("pack_order", {"pack_size": [1.02, 1]}, 1.02),
    ],
)
def test_a_link_holds_unless_it_is_turned_off(rule, traits, scale):
    cells, demand = category(current_price=[24.99, 24.99], unit_cost=[19.0, 2.0], **traits)
    linked, apart = priced(cells, demand), priced(cells, demand, Rules(**FREE, **{rule: False}))
    assert (linked.prices["p0"] <= scale * linked.prices["p1"]).all()
    assert {each.rule for each in check_category(cells, apart.lines, Rules(**FREE))} == {rule}
    assert linked.lines["reason"].str.contains(rule).any()
    assert linked.rule_costs.query("rule == @rule")["profit_given_up"].sum() > 0
    assert linked.bounds["max_price"][:4].tolist() == pytest.approx(
        scale * linked.prices["p1"].ravel(), abs=0.01
    )


@pytest.mark.parametrize(
    "traits",
    [
        {"family": ["a", "b"], "pack_size": [1.02, 1]},
        {"brand": ["x", "y"], "pack_size": [1.02, 1]},
        {"tier": [1, 2], "pack_size": [1.02, 1]},
        {"tier": [1, np.nan], "family": ["", ""]},
    ],
)
def test_products_that_do_not_compare_are_not_linked(traits):
    result = priced(*category(current_price=[24.99, 24.99], unit_cost=[19.0, 2.0], **traits))
    assert result.bounds[["min_price", "max_price"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("rule", "traits"), [("family_price", {"family": ["a", "a"]}), ("tier_order", {"tier": [1, 2]})]
)
def test_a_broken_link_is_restored_or_else_made_no_worse(rule, traits):
    cells, demand = category(current_price=[27.99, 22.99], unit_cost=[19.0, 2.0], **traits)
    restored = priced(cells, demand)
    assert (restored.prices["p0"] == restored.prices["p1"]).all()
    assert restored.notes == {}
    stuck = priced(cells, demand, Rules(**FREE, max_step=0.05))
    assert (stuck.prices["p0"] - stuck.prices["p1"] < 5.001).all()
    assert rule in stuck.notes["p0"]
    assert stuck.lines["reason"].str.contains("no more than today").all()


@pytest.mark.parametrize("seed", range(6))
def test_a_family_that_stays_apart_gets_no_losing_cut(seed):
    cells, demand = random_category(seed, 3, zones=2, weeks=2)
    cells = cells.assign(family="a", current_price=np.repeat([20.99, 24.99, 29.99], 4), unit_cost=12.0)
    demand = category_demand(cells, demand.products, 0.5)
    result = priced(cells, demand, Rules(), cost_rules=False)
    assert set(result.notes) == {"p0", "p1", "p2"}
    assert not result.lines["reason"].str.contains("to share one price|Cut .*, to meet").any()
    cut = result.lines.assign(price=cells["current_price"] - (cells.index == 8))
    assert "offsetting_cuts" in {
        each.rule for each in check_category(cells, cut, Rules(**FREE), demand=demand)
    }


def test_one_price_excuses_no_cut_below_the_cheapest_of_the_family():
    cells, demand = category(2, 0.5, current_price=[24.99, 25.99], unit_cost=[19.0] * 2, family=["a", "a"])
    lines = priced(cells, demand).lines
    for price, broken in ((24.99, set()), (23.99, {"offsetting_cuts"})):
        found = check_category(cells, lines.assign(price=price), Rules(**FREE), demand=demand)
        assert {each.rule for each in found} == broken


def test_a_floor_pushes_the_higher_tiers_up():
    tiers = [1, 2, 2, 2, 3, 3]
    cells, demand = category(6, current_price=[24.99] * 6, unit_cost=[2.0] * 6, tier=tiers)
    cells.loc[cells["product_id"] == "p0", "min_price"] = 26.5
    assert priced(cells, demand).lines["price"].min() == 26.99


def test_a_fixed_price_binds_its_neighbours():
    cells, demand = category(
        current_price=[21.99, 24.99], unit_cost=[19.0, 9.0], tier=[1, 2], fixed_price=[np.nan, 23.5]
    )
    result = priced(cells, demand)
    assert result.lines["price"].tolist() == [22.99] * 4 + [23.5] * 4


@pytest.mark.parametrize("sharing", [0, 0.5])
def test_an_infeasible_product_stays_and_does_not_stop_the_others(sharing):
    cells, demand = category(3, sharing, min_price=[28.0, np.nan, np.nan], unit_cost=[1.0] * 3)
    result = priced(cells, demand, Rules(volume_goals=[{"share_of_today": 0.99}]))
    assert list(result.infeasible) == ["p0"]
    assert "volume_goals[0] and min_price" in result.infeasible["p0"]
    assert (result.prices["p0"] == demand.today["p0"]).all()
    assert set(result.lines["product_id"]) == {"p1", "p2"}
    assert len(result.changes)


@pytest.mark.parametrize("totals_by", ["product", "category"])
@pytest.mark.parametrize(("products", "sharing"), [(3, 0), (3, 0.5), (14, 0.5)])
def test_a_forced_rise_is_exempt_from_the_default_totals(products, sharing, totals_by):
    cells, demand = category(products, sharing, current_price=[24.99] * products, unit_cost=[1.0] * products)
    cells.loc[:3, "min_price"] = 28.0
    cells.loc[4, ["min_price", "unit_cost"]] = 25.5, 20.0
    result = priced(cells, demand, Rules(totals_by=totals_by), cost_rules=products == 3)
    assert not result.infeasible
    assert (result.prices["p0"] == 28.99).all() and result.prices["p1"][0, 0] >= 25.99
    further = result.lines.assign(price=result.lines["price"].mask(cells["product_id"] == "p0", 29.99))
    assert "max_mean_price" in {each.rule for each in check_category(cells, further, Rules())}


def test_forced_moves_stand_when_the_published_units_fall_short():
    cells, demand = category(2, 0.3, current_price=[24.99] * 2, unit_cost=[1.0] * 2)
    cells.loc[0, "min_price"] = 25.5

    def value(prices):
        return {
            name: units * (prices[name] == demand.today[name]).all()
            for name, units in demand.units(prices).items()
        }

    prices = priced(cells, demand, Rules(), value=value).lines["price"]
    assert prices.tolist() == [25.99] + [24.99] * 7


def test_a_goal_beyond_reach_leaves_no_lines():
    result = priced(*category(), Rules(totals_by="category", min_volume=3))
    assert result.lines.empty
    assert all("the category's min_volume" in message for message in result.infeasible.values())


def test_category_totals_let_products_trade_and_take_the_strictest_value():
    cells, demand = category(14, 0.3, unit_cost=[1.0, 16.0] * 7)
    pooled = priced(cells, demand, Rules(totals_by="category"), cost_rules=False)
    assert pooled.profit > priced(cells, demand, Rules(), cost_rules=False).profit
    assert "min_volume" in {each.rule for each in check_category(cells, pooled.lines, Rules())}
    rules = dict.fromkeys(demand.products, Rules(totals_by="category"))
    rules["p3"] = Rules(totals_by="category", min_volume=1.05)
    lines = priced(cells, demand, rules, cost_rules=False).lines
    assert lines["expected_units"].sum() >= 1.05 * lines["current_units"].sum()


def test_a_limit_on_changes_keeps_the_best_and_a_cost_drops_the_least():
    cells, demand = category(14)
    every = priced(cells, demand, cost_rules=False)
    few = priced(cells, demand, Rules(**FREE, max_changes=1), max_changes=5, cost_rules=False)
    assert len(few.changes) == 5
    assert few.changes["gain"].sum() > 0.9 * every.changes["gain"].nlargest(5).sum()
    assert {each.rule for each in check_category(cells, few.lines, Rules(**FREE, max_changes=4))} == {
        "max_changes"
    }
    charged = priced(cells, demand, change_cost=100, cost_rules=False)
    assert 0 < len(charged.changes) < len(every.changes)
    assert charged.changes["gain"].min() > 99


@pytest.mark.parametrize(("traits", "size"), [({}, 1), ({"family": ["a", "a"]}, 2), ({"tier": [1, 2]}, 2)])
def test_changes_that_need_each_other_are_one_move(traits, size):
    cells, demand = category(2, 0.3, current_price=[24.99] * 2, unit_cost=[19.0] * 2, **traits)
    result = priced(cells, demand, max_changes=99)
    assert result.moves["changes"].tolist() == [size] * (6 // size)
    one = priced(cells, demand, max_changes=size)
    assert one.moves["gain"].sum() == pytest.approx(one.profit - profit_at(cells, demand, demand.today))


def test_a_shared_limit_takes_moves_whole_and_passes_on_what_is_not_used():
    rows = [("a", 4, 80, False), ("b", 4, 60, False), ("c", 2, 10, False), ("d", 1, 1, True)]
    moves = pd.DataFrame(rows, columns=["category", "changes", "gain", "forced"])
    assert share_changes(moves, 0) == {}
    assert share_changes(moves, 7) == {"d": 1, "a": 4, "c": 2}
    assert share_changes(moves, 6) == {"d": 1, "a": 4, "b": 1}
    assert share_changes(moves, 7, settled={"a": 0}) == {"a": 0, "d": 1, "b": 4, "c": 2}


def test_forced_changes_beyond_the_limit_give_up_only_as_many_products_as_they_must():
    cells, demand = category(3, min_price=[28.0, 28.0, np.nan])
    result = priced(cells, demand, max_changes=4)
    assert len(result.infeasible) == 1
    assert "min_price and the category's max_changes" in next(iter(result.infeasible.values()))
    assert len(result.changes) == 4


def test_reasons_and_changes_give_each_price_its_own_effect():
    cells, demand = category(3, 0.7, unit_cost=[2.0, 9.0, 18.0])
    result = priced(cells, demand)
    for change in result.changes.query("channel == 'store'").itertuples():
        back = {name: grid.copy() for name, grid in result.prices.items()}
        back[change.product_id][int(change.zone_id[1]), 0] = demand.today[change.product_id][
            int(change.zone_id[1]), 0
        ]
        assert change.gain == pytest.approx(result.profit - profit_at(cells, demand, back))
        back[change.product_id] = demand.today[change.product_id]
        assert change.product_gain == pytest.approx(result.profit - profit_at(cells, demand, back))
        lines = result.lines.set_index(["product_id", "zone_id", "channel"])
        reason = lines["reason"][change.product_id, change.zone_id, "store"]
        *parts, total = (float(each.replace(",", "")) for each in re.findall(r"[+-][\d,]+\.\d\d", reason))
        assert [sum(parts), total] == pytest.approx([change.gain] * 2, abs=0.02)
        assert ("for the sake of" in reason) == (parts[0] < 0)
    assert result.lines["reason"].str.contains("for the sake of other products").any()


def test_one_product_priced_with_the_rest_and_its_bounds_keeps_its_prices():
    cells, demand = category(3, 0.5, current_price=[24.99] * 3, unit_cost=[19.0, 2.0, 5.0], tier=[1, 2, 2])
    whole = priced(cells, demand)
    alone, today = demand.alone(whole.prices), demand.alone(demand.today)
    margin = {"p1": whole.prices["p1"] - 2, "p2": whole.prices["p2"] - 5}
    rest = {
        zone: Rest(
            *np.sum([[today[m][z], alone[m][z], alone[m][z] * margin[m][z]] for m in margin], axis=(0, 2))
        )
        for z, zone in enumerate(demand.zones)
    }
    own = cells.merge(whole.bounds).query("product_id == 'p0'")
    part = priced(own, CategoryDemand({"p0": demand.products["p0"]}, {"p0": demand.today["p0"]}, 0.5, rest))
    assert (part.prices["p0"] == whole.prices["p0"]).all()
    assert part.profit == pytest.approx(whole.profit)


@pytest.mark.parametrize("totals_by", ["product", "category"])
@pytest.mark.parametrize("sharing", [0, 0.4])
def test_the_volume_rules_hold_on_the_published_units(sharing, totals_by):
    cells, demand = category(6, sharing, zones=8)
    rules, calls = Rules(offsetting_cuts=True, totals_by=totals_by), []

    def value(prices):  # rises lose more than the model says
        calls.append(prices)
        return {
            name: units * np.minimum(demand.today[name] / prices[name], 1) ** 0.1
            for name, units in demand.units(prices).items()
        }

    result = priced(cells, demand, rules, value=value, cost_rules=False)
    assert 2 < len(calls) <= 6
    assert result.lines["expected_units"].tolist() == pytest.approx(
        np.ravel(list(value(result.prices).values()))
    )
    assert result.profit == pytest.approx(result.lines["expected_profit"].sum())
    assert result.profit > result.lines["current_profit"].sum()
    assert any("published units" in note for note in result.notes.values())


def test_prices_fall_back_to_today_if_no_change_sells_enough():
    cells, demand = category(3, 0.3)

    def value(prices):
        return {
            name: units * (prices[name] == demand.today[name]) for name, units in demand.units(prices).items()
        }

    assert priced(cells, demand, Rules(offsetting_cuts=True), value=value).changes.empty


def test_the_checker_names_a_stray_product_and_a_missing_line():
    cells, demand = tiered_category(0, 4, zones=2, weeks=1)
    lines = priced(cells, demand).lines
    for bad in (lines[1:], lines.replace({"product_id": {"p0": "stray"}})):
        assert [each.rule for each in check_category(cells, bad, Rules(**FREE))] == ["coverage"]


def test_bad_inputs_are_refused():
    cells, demand = category()
    for bad, words in [
        ({"cells": cells[4:]}, "different products"),
        ({"cells": cells.assign(tier="best")}, "Product p0: tier is best"),
        ({"cells": cells.assign(pack_size=0)}, "pack_size is 0"),
        ({"cells": cells.assign(family=cells["channel"])}, "family differs"),
        ({"demand": replace(demand, sharing=1.5)}, "sharing"),
        ({"rules": {"p0": Rules()}}, "p1 has no rules"),
        ({"change_cost": -1}, "change_cost"),
        ({"value": lambda prices: dict.fromkeys(prices, np.nan)}, "missing or negative"),
    ]:
        with pytest.raises(InputError, match=words):
            price_category(**{"cells": cells, "demand": demand, "rules": Rules(), **bad})
