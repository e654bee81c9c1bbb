import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from shelfwise.errors import Infeasible
from shelfwise.seasonal import MarkdownRule, Rules, price_item
from shelfwise.seasonal.outlook import Draws, Outlook
from shelfwise.seasonal.pricing.checker import check_prices
from shelfwise.seasonal.pricing.exploring import offer_held_test, offer_test
from tests.libs.seasonal.pricing.cases import items, outlook
from tests.libs.seasonal.pricing.test_seasonal_plan import ROWS, RULES

NEVER = MarkdownRule(markdowns=(), after=())


def valued(rows, rule, rate=3.0, opening=None, **rules):
    """Valued on draws from the outlook itself."""

    def outlooks(_, prices):
        return outlook(prices, 8, rate, 9)

    def draws(location, prices):
        view = outlooks(location, prices)
        states = np.searchsorted(view.weights.cumsum(), (np.arange(400) + 0.5) / 400)
        return Draws(view.means[states], view.dispersion, np.arange(8) / 8, (int(location[1]),))

    plan = price_item(items(*rows), outlooks, Rules(**rules), opening=opening, draws=draws, baseline=rule)
    return plan.lines.join(
        plan.gains.groupby("location_id")[["gain", "baseline_income"]].mean(), on="location_id"
    )


@pytest.mark.parametrize(("rate", "stock", "one_price"), [(3, 60, False), (100, 2500, False), (3, 60, True)])
def test_playing_the_season_agrees_with_the_exact_forecasts(rate, stock, one_price):
    lines = valued([{"on_hand": stock}, {"on_hand": stock // 2}], NEVER, rate, one_price=one_price)
    assert list(lines["baseline_income"]) == pytest.approx(list(lines["current_income"]), rel=0.005)
    assert list(lines["baseline_income"] + lines["gain"]) == pytest.approx(
        list(lines["expected_income"]), rel=0.005
    )


@pytest.mark.parametrize(
    ("row", "rules", "path"),
    [
        ({}, {}, [100, 100, 100, 80, 65, 65, 50, 50]),
        ({"min_price": 60}, {"max_step": 0.1}, [100, 100, 100, 90, 85, 80, 75, 70]),
        ({"current_price": 70}, {"max_changes": 1}, [70, 70, 70, 70, 65, 65, 65, 65]),
        ({"sold": 3 * 10**6}, {}, [100] * 7 + [80]),
    ],
)
def test_the_rule_takes_its_markdowns_when_due_and_behind_within_the_rules(row, rules, path):
    lines = valued([{"on_hand": 10**6, "salvage_value": 0.0} | row], MarkdownRule(), **rules)
    view = outlook(np.array(path, float), 8, 3.0, 9)
    assert lines["baseline_income"][0] == pytest.approx(
        np.diag(np.tensordot(view.weights, view.means, 1)) @ path, rel=0.005
    )


def test_waiting_costs_what_one_period_at_today_s_price_loses():
    def outlooks(_, prices):
        return Outlook(prices, np.ones(1), np.tile(np.where(prices < 100, 10.0, 2.0), (1, 4, 1)), 0.0)

    rows = items({"on_hand": 500, "salvage_value": 0.0})
    for rules in (Rules(ladder_shares=(1, 0.5)), Rules(ladder_shares=(0.5,), highest_share=0.5)):
        line = price_item(rows, outlooks, rules).lines.iloc[0]
        assert (line["price"], line["waiting_cost"]) == pytest.approx((50, 10 * 50 - 2 * 100))
        assert line["expected_income"] - line["current_income"] == pytest.approx(4 * 300)


def test_an_opening_price_is_charged_and_uses_up_a_change():
    line = valued([{"on_hand": 200}], NEVER, opening={"L0": 93.0}, max_changes=1).iloc[0]
    assert line["price"] == 93 and line["expected_revenue"] == pytest.approx(93 * line["expected_units"])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(ROWS, min_size=1, max_size=3), RULES, st.booleans())
def test_both_sides_of_a_test_obey_the_rules(rows, given_rules, held):
    rules, locations, rng = Rules(**given_rules), items(*rows), np.random.default_rng(0)

    def replan(opening):
        return price_item(locations, lambda _, prices: outlook(prices, 3, 5.0, 3), rules, opening=opening)

    if held:
        rules = rules.model_copy(update={"sell_through_target": None})
        lines = locations.assign(price=locations["current_price"])
        test = offer_held_test([(rules, locations)], lines, np.full(len(rows), 3), 0.1, rng).test
    else:
        try:
            plan = replan({})
        except Infeasible:
            reject()
        test = offer_test([(rules, locations)], plan, replan, 0.1, rng).test
    moved = test.heads != test.tails
    for prices in (test.heads, test.tails):
        opening = dict(zip(locations["location_id"][moved], prices[moved], strict=True))
        lines = locations.assign(price=prices) if held else replan(opening).lines.assign(reason="")
        assert list(lines["price"][moved]) == list(prices[moved])
        judged = pd.Series(moved | (rules.one_price and moved.any()))
        assert check_prices(locations[judged], lines[judged], rules) == []
