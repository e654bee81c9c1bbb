import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError, TooLittleEvidence
from shelfwise.seasonal import DemandSettings, fit_category, learn_item
from shelfwise.seasonal.learning.model import CategoryPrior

START, AS_OF, PLAIN = pd.Timestamp("2024-01-01"), pd.Timestamp("2025-01-01"), DemandSettings()


def seasons(design, count=300, seen=1.0):
    """A constant elasticity of 2.5. Merchants cut as appeal falls, by `seen` times what makes up for the fall."""
    rng, shape = np.random.default_rng(1), (count, 4, 12)
    appeal = rng.normal(0, 0.15, (count, 1, 12)).cumsum(axis=2)
    planned = np.minimum.accumulate(np.minimum(appeal, 0), axis=2) * seen / 2.5 * np.ones(shape)
    coin = rng.choice([-0.1, 0.1], shape) * (rng.random(shape) < 0.2)
    if design == "final cuts":  # a coin between holding and a cut that stays
        planned = planned + (coin - np.abs(coin)).cumsum(axis=2) - coin
    elif design == "long cuts":  # for some items, against controls that are not marked
        coin = -0.2 * (rng.random((count, 1, 1)) < 0.5) * np.isin(np.arange(12), [4, 5, 6]) * np.ones(shape)
    units = rng.poisson(np.exp(rng.normal(2, 0.5, (count, 1, 1)) + appeal - 2.5 * (planned + coin)))
    item, place, week = np.indices(shape).reshape(3, -1)
    history = pd.DataFrame({
        "item_id": item.astype(str), "location_id": place.astype(str), "price": 50 * np.exp(planned + coin).ravel(),
        "period_starts_on": START + pd.to_timedelta(7 * week, "D"), "price_test": np.expm1(coin).ravel(),
        "units": units.ravel(), "on_hand": (5000 - units.cumsum(axis=2) + units).ravel(),
    })  # fmt: skip
    items = history.loc[week == 0, ["item_id", "location_id", "on_hand"]]
    return items.assign(starts_on=START, ends_on=START + pd.Timedelta(days=83), list_price=50.0), history


def where_tested(prior, history):
    """What turns an elasticity at list price into that at the usual tested price, in mid-season."""
    tests = history[history["price_test"] != 0]
    return np.exp(
        prior.shape * (np.log(tests["price"] / 50 / (1 + tests["price_test"])).mean() + prior.drift / 2)
    )


@pytest.mark.parametrize("design", ["one week", "final cuts", "long cuts"])
def test_tests_recover_the_elasticity_that_merchants_hide(design):
    items, history = seasons(design)
    prior = fit_category(items, history, None, AS_OF, PLAIN)
    found = np.array([prior.elasticity, prior.tested_elasticity]) * where_tested(prior, history)
    assert list(found) == pytest.approx([2.5, 2.5], rel=0.12)
    assert prior.evidence == "tested" and prior.tests == np.count_nonzero(history["price_test"])
    if design == "final cuts":  # they make most of the variation in price, so plain history is little biased
        return
    assert prior.plain_elasticity < 0.85 * prior.elasticity and "The tests count" in prior.warning
    assert f"{-prior.tested_elasticity:.2f}" in prior.warning and prior.insight > 0.3


def test_a_markdown_says_that_demand_fell_unless_the_job_set_it():
    items, history = seasons("one week")
    fitted = fit_category(items, history, None, AS_OF, PLAIN)
    prior = CategoryPrior.from_tables({name: table[::-1] for name, table in fitted.tables().items()})
    assert prior.summary == fitted.summary and (prior.errors == fitted.errors).all()
    steady = history.head(6).assign(price=[50, 50, 50, 50, 50, 30], units=10, price_test=0.0)

    def demand(followed):
        belief = learn_item(
            prior, items.head(1), steady.assign(followed=followed), None, START + pd.Timedelta(weeks=6)
        )
        view = belief.outlook("0", np.array([30.0]))
        return view.weights @ view.means[:, 0, 0]

    assert demand(False) < 0.95 * demand(True)


def test_a_few_tests_do_not_lift_a_hold_and_a_bad_one_is_refused():
    items, history = seasons("one week", 5, seen=0)
    with pytest.raises(TooLittleEvidence, match="tested prices so far are too few"):
        fit_category(items, history, None, START + pd.Timedelta(weeks=6), PLAIN)
    with pytest.raises(InputError, match="price_test"):
        fit_category(items, history.assign(price_test=-5.0), None, AS_OF, PLAIN)
