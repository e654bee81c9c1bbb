"""Price tests in a category: their rules, their budget, their end, and what they teach."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from shelfwise.omnichannel import Rules, decide, explore
from shelfwise.omnichannel.demand.doubt import Doubt, Draws
from shelfwise.omnichannel.demand.evidence import DRAWS, normal_draws
from shelfwise.omnichannel.pricing.category_checker import check_category
from tests.libs.omnichannel.judged import FREE
from tests.libs.omnichannel.pricing.small_categories import small_case
from tests.libs.omnichannel.year import HISTORY, gains, retailer


def start(kind, seed):
    shop = retailer(kind, seed, zones=6)
    return shop, *shop.outlook(shop.weeks(0, shop.prices, 0.0), HISTORY)[1:]


@pytest.fixture(scope="module")
def flat():
    return start("flat", 1)


def lines_of(cells, doubt, rules, budget, **options):
    return explore(cells, doubt, rules, budget, cost_rules=False, **options).plan.lines


def other_side(lines):
    return (lines["price"] / (1 + lines["price_test"]) ** 2).round(2).fillna(lines["price"])


def a_run_later(cells, doubt, lines):
    """The same forecast, with the lines' prices on the tickets."""
    prices = cells.merge(lines, on=["product_id", "zone_id", "channel"], how="left")["price"]
    cells = cells.assign(current_price=prices.fillna(cells["current_price"]).to_numpy())
    today = {
        name: own.pivot(index="zone_id", columns="channel", values="current_price")[
            list(doubt.demand.products[name].channels)
        ].to_numpy()
        for name, own in cells.groupby("product_id")
    }
    return cells, doubt.starting_from(today)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
@example(3)
def test_both_sides_obey_every_rule_and_so_does_the_next_run(seed):
    """`explore` raises if the checker refuses either side. Here the limits from the ticket are checked by hand."""
    case, rng = small_case(seed), np.random.default_rng(seed)
    rules = case.rules.model_copy(update={"min_change": float(rng.choice([0, 0.05]))})
    cells, demand = case.cells.drop(columns="fixed_price"), replace(case.demand, rest={})
    spread = 1 + 0.1 * normal_draws(rng, 3)[..., None, None]
    draws = (Draws(own, np.zeros(DRAWS), np.full(DRAWS, demand.sharing)) for own in spread)
    doubt, lines = Doubt(demand, dict(zip(demand.products, draws, strict=True))), None
    for date in range(2):
        lines = lines_of(cells, doubt, rules, 0.5, earlier=lines, size=0.05, seed=[seed, date])
        if lines.empty:
            return
        own = lines.merge(cells[["product_id", "zone_id", "channel", "min_price", "max_price"]])
        for prices in (own["price"], other_side(own)):
            tested = own["price_test"].notna()
            assert not ((prices < own["min_price"]) | (prices > own["max_price"]))[tested].any()
            changed = own[prices != own["current_price"]]
            count = len(changed[changed["channel"] == "store"])
            count += changed.loc[changed["channel"] == "online", "product_id"].nunique()
            assert count <= (rules.max_changes or np.inf)
        cells, doubt = a_run_later(cells, doubt, lines)


def test_with_no_budget_the_decision_is_the_ordinary_one():
    _, cells, doubt = start("confounded", 1)
    plain, found = (
        decide(cells, doubt, FREE, cost_rules=False),
        explore(cells, doubt, FREE, 0, cost_rules=False),
    )
    assert (plain.plan.lines["price"] != plain.plan.lines["current_price"]).any()
    pd.testing.assert_frame_equal(found.plan.lines[plain.plan.lines.columns], plain.plan.lines)
    np.testing.assert_allclose(sum(found.gains.values()), sum(plain.gains.values()), atol=1e-6)


def test_held_prices_are_tested_within_the_default_rules_and_the_budget(flat):
    _, cells, doubt = flat
    assert cells["hold"].notna().all()
    free, moves = cells.assign(hold=None, reach=1.0, lowest_seen=1.0, highest_seen=99.0), []
    for seed in range(6):
        decision = explore(cells, doubt, Rules(), 0.01, seed=seed, cost_rules=False)
        lines = decision.plan.lines
        tested = lines["price_test"].notna()
        assert tested.any() and lines.loc[tested, "reason"].str.startswith("Price test").all()
        assert lines["price"][~tested].equals(lines["current_price"][~tested])
        profits = []
        for prices in (lines["price"], other_side(lines)):
            grid = dict(zip(doubt.demand.products, prices.to_numpy().reshape(4, 6, 2), strict=True))
            units = np.ravel(list(doubt.value(grid).values()))
            assert not check_category(free, lines.assign(price=prices, expected_units=units), Rules())
            profits.append(units @ (prices - cells["unit_cost"]))
        today = lines["current_profit"].sum()
        assert profits[0] == pytest.approx(lines["expected_profit"].sum())
        assert sum(decision.gains.values()).mean() == pytest.approx(profits[0] - today)
        assert today - np.mean(profits) <= 0.01 * today
        moves.append(lines["price_test"])
    assert lines_of(cells, doubt, Rules(), 0.01, seed=5).equals(lines)
    signs = np.sign(pd.concat(moves, axis=1, ignore_index=True))
    assert ((signs.max(axis=1) > 0) & (signs.min(axis=1) < 0)).any()


def test_a_whole_category_moves_together_with_its_families_and_tiers(flat):
    _, cells, doubt = flat
    dearest = cells.groupby("product_id")["current_price"].mean().rank()
    cells = cells.assign(tier=cells["product_id"].map(dearest))
    lines = lines_of(cells, doubt, FREE, 0.1)
    by_zone = np.sign(lines["price_test"]).groupby([lines["zone_id"], lines["channel"]]).sum()
    assert by_zone.abs().max() == 4


def test_a_held_price_does_not_wander(flat):
    _, cells, doubt = flat
    first, lines = cells["current_price"], None
    for date in range(5):
        lines = lines_of(cells, doubt, Rules(), 0.02 * (date < 4), earlier=lines, seed=date)
        assert lines["planned_price"].fillna(lines["price"]).equals(first.rename(None))
        assert lines["current_price"].equals(cells["current_price"])
        assert (abs(lines["price"] / lines["current_price"] - 1) <= 0.15).all()
        cells, doubt = a_run_later(cells, doubt, lines)
    returned = lines[lines["price"] != lines["current_price"]]
    assert len(returned) and returned["reason"].str.startswith("Its price test has ended").all()


def test_a_price_that_may_not_return_yet_does_so_later(flat):
    _, cells, doubt = flat
    lines = lines_of(cells, doubt, Rules(), 0.01)
    tested = a_run_later(cells, doubt, lines)
    later = lines_of(*tested, Rules(fixed_channels=["store", "online"]), 0.01, earlier=lines, seed=1)
    columns = ["price", "price_test", "planned_price"]
    assert later[columns].equals(lines[columns]) and lines["price_test"].notna().any()
    later = lines_of(*tested, Rules(max_changes=0), 0.01, earlier=later, seed=2)
    assert later["price"].equals(lines["price"]) and later["price_test"].isna().all()
    assert lines_of(*tested, Rules(), 0, earlier=later)["price"].equals(cells["current_price"])


def test_a_price_that_was_not_charged_is_not_put_back(flat):
    _, cells, doubt = flat
    lines = lines_of(cells, doubt, FREE, 0.01)
    own = lines.assign(price=(lines["price"] + 5).round(2))
    later = lines_of(*a_run_later(cells, doubt, own), FREE, 0, earlier=lines)
    assert later["price"].equals(later["current_price"])


def test_a_retailer_whose_prices_never_varied_earns_by_exploring():
    shop = retailer("flat", 3)
    assert gains(shop, 0, weeks=8).sum() == 0 < gains(shop, 0.005, weeks=16).sum()


def test_tests_recover_the_own_and_the_cross_response_that_history_hides():
    shop, rng = retailer("confounded", 2), np.random.default_rng(0)
    moves = rng.choice([-0.1, 0, 0, 0, 0.1], (*shop.prices.shape[:3], 13)).repeat(6, axis=-1)
    moves[:, :, 0] = moves[:, :1, 0]
    week, usual = shop.shoppers.during(slice(0, 1)), np.median(shop.prices, axis=-1, keepdims=True)
    true = np.log(week.units(usual * [[1], [1.001]]) / week.units(usual)).mean((0, 1, 3)) / 0.001
    model = shop.outlook(shop.weeks(0, (shop.prices * (1 + moves)).round(2), moves), HISTORY)[0]
    tables = model.tables()
    found = tables["elasticities"].query("driver == 'store'").groupby("channel")["elasticity"].mean()
    assert found.to_numpy() == pytest.approx(true, abs=0.15)
    fit = tables["fit_summary"].iloc[0]
    assert fit["tested_elasticity"] < fit["plain_elasticity"] - 0.7 < -0.7 and fit["tests"] > 40


def test_a_history_with_no_tests_shows_only_its_own_elasticity():
    for kind in ("confounded", "flat"):
        shop = retailer(kind, 2, zones=6)
        fit = shop.outlook(shop.weeks(0, shop.prices, 0.0), HISTORY)[0].products["P0001"].summary
        assert fit["tests"] == 0 and np.isnan(fit["tested_elasticity"])
        assert np.isnan(fit["plain_elasticity"]) if kind == "flat" else fit["plain_elasticity"] < 0
