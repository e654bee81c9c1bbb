"""One product's steps, floors, cuts, caution, tax and fixed prices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from shelfwise.errors import Infeasible, InputError
from shelfwise.omnichannel.pricing.category_checker import check_category
from shelfwise.omnichannel.pricing.checker import check_prices
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules
from tests.libs.omnichannel.pricing_cases import category_demand, random_product, with_bend

FREE = {"min_volume": None, "max_mean_price": None}


def priced(cells, demand, **settings):
    rules = Rules(**settings)
    result = price_product(cells, demand, rules)
    assert check_prices(cells, result.lines, rules) == []
    return result


def steps(result):
    return result.lines["price"] / result.lines["current_price"] - 1


def broken(cells, lines, **settings):
    return {each.rule for each in check_prices(cells, lines, Rules(**settings))}


def losing_cuts(cells, demand, lines, rules):
    cells, lines = cells.assign(product_id="a"), lines.assign(product_id="a")
    return check_category(cells, lines, rules, demand=category_demand(cells, {"a": demand}, 0))


def test_a_step_is_limited_and_reach_shortens_it():
    cells, demand = random_product(0, 4)
    cells = cells.assign(unit_cost=20.0, highest_seen=60.0)
    unlimited = priced(cells, demand, **FREE, max_step=None)
    assert steps(unlimited).max() > 0.4
    assert broken(cells, unlimited.lines, **FREE) == {"max_step"}
    assert steps(priced(cells, demand, **FREE)).between(0.1, 0.15).all()
    assert steps(priced(cells.assign(reach=0.5), demand, **FREE)).between(0.03, 0.075).all()
    assert steps(priced(cells.assign(reach=0.1), demand, **FREE, max_step=None)).between(0.05, 0.1).all()
    assert (
        priced(cells.assign(reach=0), demand, **FREE).lines["reason"].str.contains("evidence is thin").all()
    )


def test_no_price_is_cut_to_below_cost_and_one_below_it_may_stay():
    cells, demand = random_product(0, 2)
    cells.loc[0, "unit_cost"] = 40.0
    cells.loc[2, "unit_cost"] = cells.loc[2, "current_price"] - 0.5
    goal = {
        "min_volume": None,
        "volume_goals": [{"channels": ["store"], "zones": ["z1"], "share_of_today": 1.1}],
    }
    lines = priced(cells, demand, **goal, fixed_channels=["online"], cut_below_cost=True).lines
    assert broken(cells, lines, **goal) == {"cut_below_cost"}
    with pytest.raises(Infeasible, match=r"volume_goals\[0\] and cut_below_cost"):
        priced(cells, demand, **goal, fixed_channels=["online"])
    assert steps(priced(cells, demand, max_step=0)).eq(0).all()


def test_no_cut_loses_money_to_make_room_for_a_rise():
    cells, demand = random_product(1, 6)
    offsetting, safe = priced(cells, demand, offsetting_cuts=True), priced(cells, demand)
    assert {each.rule for each in losing_cuts(cells, demand, offsetting.lines, Rules())} == {
        "offsetting_cuts"
    }
    assert offsetting.lines["reason"].str.contains(r"Cut .*, to meet (?:min_volume|max_mean_price)").any()
    assert losing_cuts(cells, demand, safe.lines, Rules()) == []
    cost = safe.rule_costs.set_index("rule")["profit_given_up"]["offsetting_cuts"]
    assert cost == pytest.approx(offsetting.profit - safe.profit, abs=2e-4 * safe.profit)


@settings(max_examples=20)
@given(
    st.integers(0, 10_000),
    st.sampled_from(
        [
            {},
            {"max_changes": 2},
            {"min_volume": 1.02},
            {"match_prices": "always", "min_volume": 0.9},
            {"gaps": [{"channel": "online", "other": "store", "at_most": 0}], "max_mean_price": None},
        ]
    ),
)
def test_both_methods_agree_under_the_safe_defaults(seed, settings):
    cells, demand = random_product(seed, 3, 5, 1)
    rng, rules = np.random.default_rng(seed), Rules(**settings)
    cells = cells.assign(unit_cost=rng.uniform(4, 14, 6), caution=rng.uniform(0, 50, 6), tax_rate=0.2)
    cells, demand = (
        cells.assign(cut_caution=rng.uniform(0, 50, 6)),
        with_bend(demand, rng) if seed % 2 else demand,
    )
    found = []
    for method in ("auto", "mip"):
        try:
            result = price_product(cells, demand, rules, method=method, gap=1e-9, cost_rules=False)
        except Infeasible:
            found.append(None)
            continue
        assert losing_cuts(cells, demand, result.lines, rules) == []
        found.append(result.lines["price"].tolist())
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("columns", "settings", "price"),
    [
        ({"min_price": 40.0}, {}, 40.99),
        ({"min_price": 40.0, "max_price": 40.5}, {}, 40.0),
        ({"max_price": 15.5}, {}, 14.99),
        ({"max_price": 0.5, "unit_cost": 0.1}, {}, 0.5),
        ({"unit_cost": 20.0}, {"min_margin": 0.5}, 40.99),
    ],
)
def test_a_floor_or_ceiling_wins_over_the_step_the_range_and_the_endings(columns, settings, price):
    cells, demand = random_product(0, 2)
    lines = priced(cells.assign(**columns), demand, **FREE, **settings).lines
    assert (lines["price"] == price).all()
    assert lines["reason"].str.contains("because today's price breaks m").all()
    further = lines.assign(price=price + (1 if price > 25 else -0.25))
    assert "max_step" in broken(cells.assign(**columns), further, **FREE, **settings)


def test_floors_and_ceilings_as_shares_and_their_switch():
    cells, demand = random_product(0, 6)
    shares = {"min_share_of_today": 1.0, "max_share_of_today": 1.05}
    assert steps(priced(cells, demand, **FREE, **shares)).between(0, 0.05).all()
    assert broken(cells, priced(cells, demand, **FREE).lines, **FREE, **shares) == set(shares)
    assert priced(cells.assign(min_price=40.0), demand, price_limits=False).lines["price"].max() < 40
    with pytest.raises(ValidationError, match="above max_share_of_today"):
        Rules(min_share_of_today=1.1, max_share_of_today=1)


def test_caution_shrinks_moves_and_is_no_part_of_profit():
    cells, demand = random_product(0, 6)
    results = [priced(cells.assign(caution=caution), demand, **FREE) for caution in (0, 1000, 1e9)]
    moved = [steps(result).abs().sum() for result in results]
    assert moved[0] > moved[1] > moved[2] == 0
    assert results[1].profit == pytest.approx(results[1].lines["expected_profit"].sum())
    assert results[1].gap < 1e-4
    assert results[2].lines["reason"].str.contains("evidence is too thin").any()


def test_tax_is_left_out_of_profit_and_reasons_but_not_of_lines():
    cells, demand = random_product(0, 1, channels=("store",))
    gross, net = (priced(cells.assign(unit_cost=18.0, tax_rate=rate), demand, **FREE) for rate in (0, 0.25))
    line = net.lines.iloc[0]
    assert net.profit == pytest.approx(gross.profit / 1.25)
    assert line["expected_profit"] == pytest.approx(gross.profit)
    assert f"{(line['expected_profit'] - line['current_profit']) / 1.25:+,.2f} on this line" in line["reason"]


def test_a_fixed_price_is_taken_exactly_and_is_exempt():
    cells, demand = random_product(0, 3)
    cells["fixed_price"] = [50.123, *[np.nan] * 5]
    lines = priced(cells, demand).lines
    assert lines["price"][0] == 50.123
    assert "fixed_price" in broken(cells, lines.assign(price=lines["current_price"]))


def test_a_one_price_channel_is_one_change():
    cells, demand = random_product(0, 6)
    lines = priced(cells.assign(unit_cost=18.0), demand, **FREE, max_changes=1).lines
    assert lines.query("price != current_price")["channel"].tolist() == ["online"] * 6
    assert broken(cells, lines, **FREE, max_changes=0) == {"max_changes"}


@pytest.mark.parametrize(
    "bad", [{"caution": -1}, {"caution": np.inf}, {"reach": 1.5}, {"tax_rate": -0.1}, {"fixed_price": 0}]
)
def test_a_bad_optional_column_is_refused(bad):
    cells, demand = random_product(0, 2)
    with pytest.raises(InputError, match=f"Zone z0, store: {next(iter(bad))} is"):
        price_product(cells.assign(**bad), demand, Rules())
