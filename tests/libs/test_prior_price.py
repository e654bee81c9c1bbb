"""Cases worked by hand. Day 0 is the first of a clearance, and the regular price is 50."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.prior_price import Spell, prior_price, up_to_today


def spells(*changes):
    """From (first day, price). A price of None is a gap in the history."""
    ends = [*(day for day, _ in changes[1:]), changes[-1][0] + 1]
    return [Spell(day, end, price, price) for (day, price), end in zip(changes, ends, strict=True) if price]


@pytest.mark.parametrize(
    ("changes", "plain", "progressive"),
    [
        ([(0, 35)], 50, 50),
        ([(0, 35), (7, 35), (42, 35)], 50, 50),
        ([(0, 35), (7, 25)], 35, 50),
        ([(0, 35), (7, 25), (49, 15)], 25, 50),
        ([(-8, 40), (-5, 50), (0, 35)], 40, 40),
        ([(-8, 40), (-5, 50), (0, 35), (28, 25)], 35, 40),
        ([(-8, 40), (0, 35), (7, 25)], 35, 40),
        ([(-8, 30), (-5, 50), (0, 35)], 30, 30),
        ([(-33, 40), (-30, 50), (0, 35)], 50, 50),
        ([(-33, 40), (-29, 50), (0, 35)], 40, 40),
        ([(0, 35), (7, 50), (10, 25)], 35, 35),
        ([(0, 35), (7, 20), (9, 35), (14, 25)], 20, 20),
        ([(-20, None), (-17, 50), (0, 35)], 50, 50),
        ([(-20, None), (-16, 50), (0, 35)], np.nan, np.nan),
        ([(-20, None), (-10, 50), (0, 35), (35, 25)], 35, np.nan),
    ],
    ids=[
        "a first cut",
        "a cut that stands keeps its prior price",
        "a second cut",
        "a third, more than 30 days on",
        "a promotion just before the clearance",
        "that promotion, and a second cut",
        "a promotion that runs into the clearance is not part of it",
        "a promotion below the clearance price leaves nothing to claim",
        "a promotion that ended 31 days before",
        "one that ended 30 days before",
        "a rise breaks the run of cuts",
        "so does a flash sale",
        "a long weekend with no rows",
        "four days with no rows",
        "a gap that only the progressive rule reaches",
    ],
)
def test_by_hand(changes, plain, progressive):
    history = spells((-90, 50), *changes)
    found = [prior_price(history, -90, 30, began)[0] for began in (None, 0)]
    assert found == pytest.approx([plain, progressive], nan_ok=True)


def test_a_short_history_is_not_guessed_at_unless_the_article_is_as_new():
    history = spells((-12, 50), (0, 35))
    unknown, why = prior_price(history, -90)
    assert np.isnan(unknown) and "does not show" in why
    assert prior_price(history, -12) == (50, "It was on sale for only 12 days before the reduction.")
    assert np.isnan(prior_price(spells((0, 35)), 0)[0])


def test_one_store_s_lower_price_counts_and_a_late_relabelling_does_not_restart_the_cut():
    history = [Spell(-60, -3, 50, 50), Spell(-3, 0, 45, 50), Spell(0, 2, 35, 50), Spell(2, 9, 35, 35)]
    assert prior_price(history, -60) == (45, None)


def test_today_s_price_counts_though_the_history_does_not_show_it():
    history = [*up_to_today(spells((-60, 50), (-1, 50)), 0, 40), Spell(0, 7, 35, 35)]
    assert prior_price(history, -60)[0] == 40


@given(st.lists(st.sampled_from([20, 30, 40, 50]), min_size=31, max_size=60))
def test_a_new_price_s_prior_is_the_least_of_the_last_30_days(prices):
    assert prior_price(spells(*enumerate([*prices, 10])), 0)[0] == min(prices[-30:])


@pytest.mark.parametrize(("since", "low"), [(-1, 30), (-14, 30), (-14, 35)])
def test_a_lower_price_somewhere_up_to_the_eve_is_the_prior_price(since, low):
    history = [Spell(-60, since, 50, 50), Spell(since, 0, low, 50), Spell(0, 7, 35, 35)]
    assert prior_price(history, -60)[0] == low
