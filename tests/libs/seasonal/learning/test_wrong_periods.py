"""One wrong period, or a missing one, hardly moves the prior or an item's belief."""

from functools import cache

import pytest

from shelfwise.seasonal import DemandSettings, fit_category, learn_item, simulate_market

MARKET = simulate_market(seed=0)
ITEMS = MARKET.tables["items"].query("category == 'coats'")
HISTORY = (
    MARKET.tables["history"].query("item_id in @ITEMS.item_id").astype({"units": float, "on_hand": float})
)
BUSIEST = HISTORY.query("period_starts_on > '2025-06-01'").groupby("item_id")["units"].sum().idxmax()
ITEM, OWN = (rows[rows["item_id"] == BUSIEST] for rows in (ITEMS, HISTORY))
MISTAKES = [("units", 5), ("units", 1e6), ("price", 4), ("price", 100), ("price", 0.01)]


def prior(history):
    return fit_category(ITEMS, history, MARKET.tables["traffic"], MARKET.as_of, DemandSettings())


@cache
def clean():
    return prior(HISTORY)


def beliefs(history):
    learnt = learn_item(clean(), ITEM, history, MARKET.tables["traffic"], MARKET.as_of).beliefs
    return learnt.groupby("location_id")["belief"].last().to_numpy()


def mistaken(history, row, column, factor):
    history = history.copy()
    history.loc[row, column] *= factor
    return history


@pytest.mark.parametrize(("column", "factor"), MISTAKES)
def test_one_past_period_hardly_moves_the_prior(column, factor):
    row = HISTORY.query("period_starts_on < '2025-06-01'")["units"].idxmax()
    found = prior(mistaken(HISTORY, row, column, factor))
    assert found.elasticity == pytest.approx(clean().elasticity, rel=0.02)
    assert found.dispersion == pytest.approx(clean().dispersion, rel=0.1)


@pytest.mark.parametrize(("column", "factor"), MISTAKES)
def test_a_wrong_latest_period_counts_as_a_missing_one(column, factor):
    row = OWN[OWN["period_starts_on"] == OWN["period_starts_on"].max()]["units"].idxmax()
    assert beliefs(mistaken(OWN, row, column, factor)) == pytest.approx(beliefs(OWN.drop(row)), rel=0.1)


def test_a_wrong_opening_stock_is_limited_by_the_later_rows():
    row = OWN["on_hand"].idxmax()
    assert beliefs(mistaken(OWN, row, "on_hand", 1e6)) == pytest.approx(beliefs(OWN), rel=0.2)


def test_a_best_seller_is_believed():
    hit = OWN.assign(units=10 * OWN["units"], on_hand=float("nan"))
    assert beliefs(hit).sum() == pytest.approx(10 * beliefs(OWN).sum(), rel=0.2)


def test_missing_periods_count_as_empty_shelves_and_not_as_no_sales():
    gap = OWN["period_starts_on"] > OWN["period_starts_on"].unique()[1]
    empty = OWN.assign(units=OWN["units"].mask(gap, 0), on_hand=OWN["on_hand"].mask(gap, 0))
    assert beliefs(OWN[~gap]) == pytest.approx(beliefs(empty))
    assert beliefs(OWN[~gap]).sum() == pytest.approx(beliefs(OWN).sum(), rel=0.25)
