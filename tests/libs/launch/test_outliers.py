"""One wrong offer hardly moves the elasticity or the forecast."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from shelfwise.launch import DemandSettings, fit_department, simulate_market
from shelfwise.launch.demand.history import offer_rows
from shelfwise.launch.demand.outliers import bounded_evidence
from tests.libs.launch.retailers import department

RETAILER = simulate_market(seed=0)
HISTORY, COMING = department(RETAILER, RETAILER.tables["styles"]["department"].iloc[0])
HISTORY = HISTORY.usable()
DEAREST = (HISTORY.offers["price"] / HISTORY.offers["msrp"]).idxmax()


def outcome(history):
    model = fit_department(history, DemandSettings(model="semiparametric"))
    styles = next(iter(COMING.groupby(["event_id", "subclass"])))[1]
    demand = model.group_demand(styles, model.features(COMING), RETAILER.tables["stock"])
    return model.summary["elasticity"], demand.sales(styles["price"].to_numpy())


@cache
def clean():
    return outcome(HISTORY)


def mistaken(column, factor):
    offers, items = HISTORY.offers.copy(), HISTORY.items.astype({"sold": float, "stock": float})
    if column in offers:
        offers.loc[DEAREST, column] *= factor
    else:
        items.loc[items["sold"][offer_rows(offers, items) == DEAREST].idxmax(), column] *= factor
    return replace(
        HISTORY, offers=offers, items=items.assign(stock=np.maximum(items["stock"], items["sold"]))
    )


@pytest.mark.parametrize(
    ("column", "factor"),
    [("sold", 100), ("sold", 1e6), ("stock", 1e6), ("price", 4), ("price", 0.01), ("msrp", 100)],
)
def test_the_offer_with_most_leverage_has_a_bounded_effect(column, factor):
    elasticity, sales = outcome(mistaken(column, factor))
    assert elasticity == pytest.approx(clean()[0], abs=0.1)
    assert sales == pytest.approx(clean()[1], rel=0.08)


def test_the_papers_model_takes_history_as_it_is():
    history = mistaken("sold", 100)
    assert bounded_evidence(history, DemandSettings(model="bagged_trees"))[0] is history
