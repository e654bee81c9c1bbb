import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shelfwise.seasonal.learning.model import CategoryPrior
from shelfwise.seasonal.learning.posterior import learn_item

START = pd.Timestamp("2025-01-06")
PRICES = np.array([5.0, 8.0, 10.0])
PRIOR = CategoryPrior(
    "configured", 7, level=1.5, level_spread=0.7, elasticity=2.0, elasticity_spread=0.3, correlation=-0.4,
    location_spread=0.3, buy_weight=0.0, shape=2.0, drift=0.0, dispersion=0.05, profile=np.zeros(13), locations={},
)  # fmt: skip


def learn(rows, weeks=3, traffic=None, places="ab", season_days=70):
    """From rows of location, week, price, units and opening stock."""
    history = pd.DataFrame(rows, columns=["location_id", "week", "price", "units", "on_hand"])
    history = history.assign(item_id="x", period_starts_on=START + pd.to_timedelta(7 * history["week"], "D"))
    items = pd.DataFrame({"item_id": "x", "location_id": list(places), "list_price": 10.0, "on_hand": 20})
    items = items.assign(starts_on=START, ends_on=START + pd.Timedelta(days=season_days - 1))
    return learn_item(PRIOR, items, history, traffic, START + pd.Timedelta(weeks=weeks))


def expected(belief, place="a"):
    outlook = belief.outlook(place, PRICES)
    return np.tensordot(outlook.weights, outlook.means, 1)


def test_matches_importance_sampling():
    rows = [
        ("a", 0, 10, 7, 30),
        ("a", 1, 7, 19, 23),
        ("a", 2, 7, 4, 4),
        ("b", 0, 10, 3, 9),
        ("b", 2, 6, 6, 6),
    ]
    rng = np.random.default_rng(0)
    level, steepness = rng.multivariate_normal([1.5, np.log(2)], PRIOR.covariance, 300_000).T
    local = {place: level + rng.normal(0, 0.3, len(level)) for place in "ab"}

    def mean(place, price):
        return np.exp(local[place] - np.exp(steepness) * ((price / 10) ** 2 - 1) / 2)

    weights = np.ones(len(level))
    for place, _, price, units, stock in rows:
        demand = stats.nbinom(20, 20 / (20 + mean(place, price)))
        weights *= demand.sf(units - 1) if units == stock else demand.pmf(units)
    belief = learn(rows)
    for place in "ab":
        sampled = [np.average(mean(place, price), weights=weights) for price in PRICES]
        assert expected(belief, place)[0] == pytest.approx(sampled, rel=0.01)
        interval = np.quantile(mean(place, 10), [0.05, 0.95], weights=weights, method="inverted_cdf")
        now = belief.beliefs.query("location_id == @place").iloc[-1]
        assert [now["belief_low"], now["belief_high"]] == pytest.approx(interval, rel=0.03)


def test_empty_shelves_and_unfinished_periods_count_for_nothing():
    rows = [("a", 0, 10, 7, 30)]
    assert expected(learn([*rows, ("a", 1, 10, 0, 0), ("a", 3, 10, 22, 23)])) == pytest.approx(
        expected(learn(rows))
    )


def test_a_forecast_uses_only_earlier_periods():
    forecast = learn([("a", 0, 10, 9, 999), ("a", 1, 8, 60, 990), ("b", 1, 8, 50, 999)]).beliefs["forecast"][
        1
    ]
    assert forecast == pytest.approx(expected(learn([("a", 0, 10, 9, 999)], weeks=1))[0, 1], rel=0.02)


@pytest.mark.parametrize("units", [40, 3000])
def test_many_locations_overrule_the_prior(units):
    places = [f"{number:03d}" for number in range(80)]
    rows = [(place, week, 10, units, np.nan) for place in places[1:] for week in range(3)]
    now = learn(rows, places=places).beliefs.iloc[0]
    assert now["belief"] == pytest.approx(units, rel=0.05)
    assert np.log(now["belief_high"] / now["belief"]) == pytest.approx(1.645 * 0.3, rel=0.1)


def test_outlook_follows_traffic_over_holes_and_a_partial_last_period():
    dates = START + pd.to_timedelta([0, 7, 14, 21, 35], "D")
    traffic = pd.DataFrame(
        {"location_id": "a", "period_starts_on": dates, "visits": [100, 100, 100, 100, 300]}
    )
    belief = learn([], traffic=traffic, season_days=43)
    means, outlook = expected(belief)[:, 0], belief.outlook("a", PRICES)
    assert means / means[0] == pytest.approx([1, 2, 3, 3 / 7])
    assert len(outlook.weights) <= 32
    assert (np.diff(outlook.means.sum(axis=(1, 2))) >= 0).all()
    assert learn([], weeks=10).outlook("a", PRICES).means.shape[1:] == (0, 3)
