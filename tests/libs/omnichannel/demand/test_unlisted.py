"""Cuts in products that have no category."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.omnichannel import DemandSettings, decide, fit_category
from shelfwise.omnichannel.decide import wary_of_cuts
from shelfwise.omnichannel.demand.unlisted import Sharing, chance_of_sharing, measure_sharing
from shelfwise.omnichannel.habits import simulate_habits
from tests.libs.omnichannel.judged import FREE
from tests.libs.omnichannel.weekly import NO_HOLIDAYS, weeks_by_product


def weeks_of(market):
    return weeks_by_product(market.bare_tables["sales"], market.as_of)


def priced_alone(market, sharing):
    costs, lines = market.tables["costs"], []
    for name, weeks in weeks_of(market).items():
        model = fit_category({name: weeks}, NO_HOLIDAYS, DemandSettings(), costs=dict(costs.to_numpy()))
        outlook = model.outlook({name: weeks}, NO_HOLIDAYS, 0, 8)
        cells = outlook.cells.merge(costs)
        cells = wary_of_cuts(cells, outlook.demand, sharing) if sharing else cells
        lines.append(decide(cells, outlook.doubt, FREE, cost_rules=False).plan.lines)
    return pd.concat(lines)


def test_a_small_group_that_shares_is_spared_among_many_that_do_not():
    group, others = simulate_habits(["shared_shoppers"], 60), simulate_habits([], 60, products=30)
    renamed = [rows.assign(product_id=f"other {name}") for name, rows in weeks_of(others).items()]
    sharing = measure_sharing(pd.concat([*weeks_of(group).values(), *renamed]))
    assert not sharing.clear
    wary = priced_alone(group, sharing)
    assert group.true_gain(priced_alone(group, None)) < -0.02 and group.true_gain(wary) > -0.002
    assert wary["reason"].str.contains("no category says which").any()
    assert others.true_gain(priced_alone(others, sharing)) > 0.01


def test_the_only_product_has_nobody_to_take_from():
    market = simulate_habits([], 3, products=1)
    sharing = measure_sharing(pd.concat(weeks_of(market)))
    assert priced_alone(market, sharing).equals(priced_alone(market, None))


@given(st.floats(-1, 2), st.floats(-2, 3), st.sampled_from([0, 0.05, 0.3, np.inf]), st.integers(2, 500))
def test_more_measured_sharing_never_lowers_its_chance(excess, estimate, error, products):
    less, more = (chance_of_sharing(excess, Sharing(estimate + step, error, products)) for step in (0, 0.3))
    assert 0 <= less <= more + 1e-9 <= 1 + 2e-9
