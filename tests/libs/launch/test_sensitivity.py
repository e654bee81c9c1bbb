import pandas as pd

from shelfwise.launch import simulate_market
from shelfwise.launch.demand.semiparametric import Semiparametric


def test_a_subclass_with_a_wrong_signed_response_takes_its_departments():
    effects = [("linear", "intercept", 0.0), ("linear", "sensitivity", 3.0)]
    effects += [("sensitivity", "odd", -4.0), ("sensitivity", "calm", -1.0)]
    model = Semiparametric(pd.DataFrame(effects, columns=["term", "level", "value"]), None, 1.0)
    tables = simulate_market().tables
    offers = tables["offers"].merge(tables["styles"]).merge(tables["events"]).head(3)
    assert list(model.offer_terms(offers.assign(subclass=["odd", "calm", "new"]))[:, 1]) == [3, 2, 3]
