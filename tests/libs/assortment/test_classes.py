"""The class model: what it recovers, what it forecasts for new products, and what its plans truly earn."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.assortment import (
    Budget,
    CategoryProblem,
    DemandSettings,
    Rules,
    StoreProblem,
    allocate_store,
    fit_category,
)
from shelfwise.assortment.choice.attributes import attributes_of
from shelfwise.assortment.choice.market_share import with_outside_option
from shelfwise.assortment.choice.observations import observe
from shelfwise.assortment.choice.trial import hidden_weeks
from shelfwise.assortment.classes import Classes
from shelfwise.assortment.demand import StoreDemand
from shelfwise.assortment.habits import CATEGORY, simulate_habits
from shelfwise.assortment.substitution import substitution
from shelfwise.errors import InputError
from tests.libs.assortment.chains import category_inputs
from tests.libs.assortment.judged import attainable_revenue, judged


def shop(rates, offered, products=None, seed=0, **columns):
    """Anonymous choices of 400 visits a week, from chances and other columns (store, week, product)."""
    stores, weeks, count = offered.shape
    names = [*"ABCDEFGHIJKLMNOP"[:count], None]
    chances = np.broadcast_to(rates, offered.shape) * offered
    visits = np.random.default_rng(seed).multinomial(400, np.dstack([chances, 1 - chances.sum(-1)]))
    index = pd.MultiIndex.from_product(
        [[f"S{s}" for s in range(stores)], range(-weeks, 0), range(count + 1)],
        names=["store_id", "week", "at"],
    )
    extra = {
        name: np.dstack([np.broadcast_to(each, offered.shape), np.zeros((stores, weeks))]).ravel()
        for name, each in (columns | {"on": offered}).items()
    }
    rows = pd.DataFrame({"visits": visits.ravel(), "units": visits.ravel(), **extra}, index).reset_index()
    rows = rows.assign(product_id=np.array(names)[rows["at"]], customer_id=None)
    return (
        rows,
        rows[rows["on"] > 0],
        pd.DataFrame({"product_id": names[:-1]}) if products is None else products,
    )


def fitted(inputs, **settings):
    return fit_category(*inputs, DemandSettings(**settings), 0)


def random_ranges(count=4, stores=4, weeks=26):
    return np.random.default_rng(1).random((stores, weeks, count)) < 0.7


@pytest.mark.parametrize("pull", [0.1, 1.0, 10.0])
def test_the_share_who_switch_is_recovered_whatever_share_buys(pull):
    offered = random_ranges(stores=16)
    rates = 0.2 * (1 + 4 * pull) / 4 / (1 + pull * offered.sum(-1, keepdims=True))
    model = fitted(shop(rates, offered))
    switching = 1 - substitution(model.store_demand("S0", list("ABCD"), 1), np.ones(4, dtype=bool))[:, -1]
    assert switching.mean() == pytest.approx(3 * pull / (1 + 3 * pull), abs=0.07)
    assert model.fit_summary["evidence"].item() == "observed"


def test_where_ranges_never_changed_nothing_is_dropped_for_the_sake_of_switching():
    model = fitted(shop(0.1, np.ones((3, 26, 4), dtype=bool)))
    assert model.fit_summary["evidence"].item() == "assumed"
    price = np.array([1.0, 10, 10, 10])

    def planned(caution):
        demand, rules = model.store_demand("S0", list("ABCD"), 13), Rules(caution=caution)
        category = CategoryProblem("c", demand, list("ABCD"), price, price / 2, [None] * 4, price > 0, rules)
        return allocate_store(StoreProblem("S0", [category], [Budget(np.inf)])).units

    assert planned(0)[0] == 0 and planned(0.25).all()


def test_a_given_market_share_sets_the_switching_that_the_history_cannot_show():
    inputs = shop(0.1, np.ones((3, 26, 4), dtype=bool))
    for share in (0.1, 0.9):
        model = fit_category(*inputs, DemandSettings(), 0, market_share=share)
        assert model.shares(list("ABC")).sum() == pytest.approx(0.3 / (1 - share / 4), abs=0.015)


@pytest.mark.parametrize("known", ["price", "promo_flyer", None])
def test_promotions_are_not_taken_for_appeal(known):
    offered = np.ones((3, 26, 4), dtype=bool)
    on = (np.arange(26)[:, None] % 5 < 2) & (np.arange(4) == 0)
    pulls = 0.1 * np.where(on, 3, 1)
    columns = {"price": np.where(on, 7.0, 10), "promo_flyer": on * 1.0}
    inputs = shop(
        pulls / (1 + pulls.sum(-1, keepdims=True)), offered, **({known: columns[known]} if known else {})
    )
    shares = fitted(inputs).shares(list("ABCD"))
    over_others = shares["A"] / shares[1:].mean()
    assert over_others == pytest.approx(1, abs=0.08) if known else over_others > 1.5


def test_a_new_product_sells_as_its_kind_does_and_takes_from_them():
    offered, tea = random_ranges(12, 6), np.arange(12) < 6
    kinds = np.where(tea, (offered & tea).sum(-1, keepdims=True), (offered & ~tea).sum(-1, keepdims=True))
    products = pd.DataFrame(
        {"product_id": [*"ABCDEFGHIJKL", "new"], "attribute_kind": [*np.where(tea, "tea", "jam"), "Tea "]}
    )
    inputs = shop(np.where(tea, 0.3, 0.1) / (kinds + 0.2), offered, products)
    model, old = fitted(inputs), list("ABCGHI")
    before, after = model.shares(old), model.shares([*old, "new"])
    assert after["new"] == pytest.approx(0.3 / 4.2, rel=0.3)
    lost = before - after[old]
    assert lost[:3].sum() > 0.6 * after["new"] and lost[3:].sum() < 0.15 * after["new"]
    demand = model.store_demand("S0", [*old, "new"], 1).draws(np.ones(7, dtype=bool))
    spread = demand.std(axis=0) / demand.mean(axis=0)
    assert spread[-1] > 1.5 * spread[:-1].max()
    with pytest.raises(InputError, match="new is repeated, or has no forecast"):
        fitted(inputs, forecast_new_products=False).shares(["new"])


@pytest.mark.parametrize("weeks", [104, 53])
def test_a_product_s_own_season_comes_from_last_year(weeks):
    rates = np.full((weeks, 6), 0.05)
    rates[:, 0] = np.where(np.arange(-weeks, 0) % 52 >= 36, 0.2, 0.01)
    shares = fitted(shop(rates, np.ones((2, weeks, 6), dtype=bool))).store_demand("S0", list("ABCDEF"), 1)
    units = shares.units(np.ones(6, dtype=bool)) / 400
    assert units[0] < 0.03 and units[1:] == pytest.approx(0.05, rel=0.15)


def test_words_and_numbers_are_both_attributes():
    products = pd.DataFrame(
        {
            "attribute_size": ["1", "2,5", "4 000", None],
            "attribute_cut": ["a", "A", "b", None],
            "brand": "x",
            "price": 2.0,
        }
    )
    cut, size = attributes_of(products)
    assert cut.value.tolist() == [1, 1, 0, 0] and size.value[0] < size.value[3] == 0 < size.value[2]


def test_a_hidden_pair_is_absent_from_all_the_weeks_that_are_left():
    seen = observe(*category_inputs(simulate_habits(products=8, stores=6), CATEGORY)[:2])
    for hidden in hidden_weeks(seen, 3, np.random.default_rng(0)):
        had, left = (seen.by_store(seen.offered * weeks[:, None] * 1.0) > 0 for weeks in (hidden, ~hidden))
        assert (had & ~left).any(axis=1).sum() == 2 and left.any(axis=1).all()


@given(st.integers(0, 10**6))
def test_adding_and_switching_match_the_ranges_themselves(seed):
    rng = np.random.default_rng(seed)
    classes = Classes(
        rng.uniform(1, 9, (2, 3)),
        rng.gamma(1, 1, (2, 3, 4))[..., [0, 1, 2, 3, 3]],
        np.array([0, 1, 2, 3, 3]),
        np.ones((2, 5)),
    )
    demand, offered = (
        StoreDemand(np.zeros((0, 1), int), np.zeros(0), np.zeros(5), 0, np.ones(5), classes),
        rng.random(5) < 0.5,
    )
    for product, (added, flows) in enumerate(
        zip(demand.if_carried(offered).mean(0), substitution(demand, offered), strict=True)
    ):
        with_it, without = (
            demand.units(np.where(np.arange(5) == product, on, offered)) for on in (True, False)
        )
        assert added == pytest.approx(with_it[product])
        assert flows[:-1] * added == pytest.approx((without - with_it).clip(0))


def test_plans_earn_what_they_promise_on_a_thin_history():
    chains = [simulate_habits(seed) for seed in (50, 51, 52)]
    found = pd.DataFrame(map(judged, chains))
    assert (found["plan"] > found[["today", "last_season"]].max(axis=1)).all()
    assert (abs(found["promised"] - (found["plan"] / found["today"] - 1)) < 0.03).all()
    last = found["last_season"].sum()
    assert found["plan"].sum() - last > 0.45 * (sum(map(attainable_revenue, chains)) - last)


def test_imputed_visits_are_no_evidence_of_switching():
    offered = np.random.default_rng(2).random((1, 30, 8)) < 0.85
    choices, offers, products = shop(0.03, offered)
    choices, _ = with_outside_option(choices[choices["product_id"].notna()], None)
    assert fitted((choices, offers, products)).fit_summary["evidence"].item() == "assumed"


def test_pairs_that_seem_on_offer_only_when_they_sell_do_not_swell_an_introduction():
    choices, _, products = shop(0.001, np.ones((30, 26, 8), dtype=bool))
    choices = choices[(choices["store_id"] != "S0") | (choices["product_id"] != "A")]
    brief = (choices["store_id"].str[1:].astype(int) + choices["at"]) % 2 == 1
    offers = choices[choices["product_id"].notna() & ((choices["visits"] > 0) | ~brief)]
    pooled = offers["visits"].mean() / 400
    assert 0.0007 < fitted((choices, offers, products)).shares(list("ABCD"), "S0")["A"] < 1.1 * pooled


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_store_that_offered_nothing_leaves_the_customers_classes_finite():
    choices, offers, products = category_inputs(simulate_habits(products=4, stores=3, weeks=8), CATEGORY)
    bare = choices["store_id"].min()
    choices = choices[(choices["store_id"] != bare) | choices["product_id"].isna()]
    model = fitted((choices, offers[offers["store_id"] != bare], products))
    assert np.isfinite(
        model.store_demand(bare, list(products["product_id"]), 13).units(np.ones(4, bool))
    ).all()
