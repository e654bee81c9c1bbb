"""Histories that mislead about the price response, each with a known one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.launch import DemandSettings, History, Rules, fit_department, price_group, simulate_market
from shelfwise.launch.demand.features import column
from shelfwise.launch.demand.history import concurrent_events
from shelfwise.launch.demand.outliers import bounded_evidence
from shelfwise.launch.exploring import offer_test
from shelfwise.launch.pricing.checker import check_prices
from tests.libs.launch.retailers import revenue_gains

ELASTICITY = 2.0


def past(seed=0, events=90, insight=0.0, noise=0.12, tests=0.0, foresight=False, repeats=0.0):
    """Merchants' prices follow appeal by `insight`. With `foresight` they buy what will sell at the planned price."""
    rng, event = np.random.default_rng(seed), np.arange(events).repeat(12)
    appeal, again = rng.normal(0, 0.35, len(event)), (rng.random(len(event)) < repeats) & (event > 0)
    appeal[again] -= 1  # leftovers, which are also priced lower
    planned = 50 * np.exp(insight * appeal + rng.normal(0, noise, len(event)) - 0.3 * again)
    moves = (rng.random(events) < tests)[event] * np.where(
        event % 2, rng.choice([-0.1, 0.1], events)[event], rng.choice([-0.1, 0.1], len(event))
    )
    price, starts = planned * (1 + moves), pd.Timestamp("2025-01-01") + pd.to_timedelta(3 * event, unit="D")
    style = np.where(again, np.arange(len(event)) % 12, np.arange(len(event)))
    offers = pd.DataFrame({"event_id": event, "style_id": style, "price": price, "price_test": moves})
    offers = offers.assign(
        starts_at=starts, ends_at=starts + pd.Timedelta(days=1), subclass="dresses", msrp=100.0
    )
    wanted = 60 * np.exp(appeal) * (price / 50) ** -ELASTICITY
    stock = np.ceil(3 * wanted * rng.lognormal(0, 0.15, len(event))) if foresight else 5000
    items = offers[["event_id", "style_id"]].assign(
        size="M", stock=stock, sold=rng.poisson(wanted), sold_out_hour=np.nan
    )
    return History(
        offers, items, items.groupby("event_id", as_index=False).agg(units=("sold", "sum")).assign(hour=0)
    )


def fitted(history, **settings):
    return fit_department(history, DemandSettings(**{"model": "semiparametric"} | settings))


@pytest.mark.parametrize("seed", range(2))
def test_tests_recover_the_elasticity_that_history_hides(seed):
    history = past(seed, insight=0.25, noise=0.04, tests=0.5)
    summary = fitted(history, model="auto").summary
    assert (
        summary["plain_elasticity"] < 1
        and summary["evidence"] == "tested"
        and "The tests count" in summary["warning"]
    )
    assert abs(summary["elasticity"] - ELASTICITY) < 2.5 * summary["elasticity_error"] < 0.75
    assert summary["trusted"] and summary["elasticity_margin"] < 0.05 and summary["model"] == "semiparametric"
    unmarked = fitted(
        History(history.offers.drop(columns="price_test"), history.items, history.hourly)
    ).summary
    assert not unmarked["trusted"] and unmarked["evidence"] == "assumed" and "explore" in unmarked["warning"]


def test_tests_alone_serve_prices_that_never_varied_otherwise():
    summary = fitted(past(noise=0, tests=0.4)).summary
    assert summary["trusted"] and summary["elasticity"] == pytest.approx(ELASTICITY, abs=0.5)


def test_one_tested_event_does_not_throw_history_away():
    history = past()
    offers = history.offers.assign(price_test=np.where(history.offers["event_id"] == 4, 0.01, 0))
    plain, tested = fitted(history).summary, fitted(History(offers, history.items, history.hourly)).summary
    assert tested["trusted"] and tested["evidence"] == "observed" and plain["warning"] is None
    assert tested["elasticity"] == pytest.approx(plain["elasticity"], abs=0.05)


def test_stock_that_was_bought_to_suit_the_price_is_named_and_prices_stay():
    history = past(foresight=True)
    summary = fitted(history).summary
    assert summary["elasticity"] < 0.7 and not summary["trusted"]
    assert "Stock absorbs the price effect" in summary["warning"]
    assert fitted(history, min_elasticity=0, elasticity_margin=0.1).summary["elasticity_margin"] == 0.1
    assert "implausible" in fitted(past(), min_elasticity=3).summary["warning"]
    assert summary["elasticity"] + summary["elasticity_margin"] == pytest.approx(ELASTICITY + 0.2, abs=0.3)


def test_repeats_neither_teach_the_price_response_nor_take_it():
    history = past(repeats=0.25)
    apart, alike = fitted(history), fitted(history, repeats="alike")
    assert (
        apart.summary["elasticity"] == pytest.approx(ELASTICITY, abs=0.3) and alike.summary["elasticity"] < 1
    )
    coming = history.offers[:2].assign(price=45.0, repeat=[False, True], style_id=["new", "old"])
    stock = coming[["style_id"]].assign(size="M", units=5000)
    demand = apart.group_demand(coming, apart.features(coming), stock)
    first, again = demand.sales(coming["price"].to_numpy())
    assert again / first == pytest.approx(np.exp(-1), rel=0.2)
    assert price_group(coming, demand, Rules(max_decrease_share=0.3), apart.seen(coming)).lines[
        "price"
    ].tolist() == [35, 45]


def test_an_event_under_way_counts_among_a_past_offer_s_concurrent_events():
    history = past(events=20)
    last = history.offers["starts_at"].max()
    running = pd.DataFrame(
        {"event_id": [99], "starts_at": last - pd.Timedelta(hours=5), "ends_at": last + pd.Timedelta(days=9)}
    )
    offers = history.offers.assign(
        concurrent_events=concurrent_events(history.offers, pd.concat([history.offers, running]))
    )
    _, evidence = bounded_evidence(History(offers, history.items, history.hourly).usable(), DemandSettings())
    assert column(evidence.features, "concurrent_events").tolist() == [1] * 228 + [2] * 12


def test_a_third_of_events_tested_earns_most_of_the_gain_and_the_promise_holds():
    market = simulate_market(seed=3, hidden=0.5, insight=0.3, test_share=1 / 3)
    gains = revenue_gains(market, DemandSettings(model="semiparametric"))
    assert gains["realised"] > 0.6 * gains["oracle"]
    assert (
        gains["promised"] == pytest.approx(gains["realised"], rel=1 / 3)
        and gains["low"] < gains["promised"] < gains["high"]
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    prices=st.lists(st.integers(500, 20_000), min_size=1, max_size=6),
    endings=st.sampled_from([(), (0.99,), (4.9, 9.9)]),
    cut=st.sampled_from([0, 0.05, 0.3]),
    seed=st.integers(0, 99),
)
def test_both_sides_of_a_test_obey_the_rules(prices, endings, cut, seed):
    styles = pd.DataFrame(
        {"price": np.array(prices) / 100, "department": "d", "msrp": 150.0, "unit_cost": 30.0}
    )
    styles = styles.assign(
        style_id=styles.index.astype(str), competitor_price=90.0, stock=20, repeat=styles.index == 2
    )
    rules = Rules(endings=endings, max_decrease_share=cut, locked_styles=["1"])
    offer = offer_test(styles, styles, rules, 0.1, np.random.default_rng(seed), None)
    assert not check_prices(styles, offer.test.heads, rules) and not check_prices(
        styles, offer.test.tails, rules
    )
    assert not offer.test.sizes[1:3].any() and offer.row["cost"] >= 0
