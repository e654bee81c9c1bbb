import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError, TooLittleEvidence
from shelfwise.seasonal.learning.backtest import backtest_category
from shelfwise.seasonal.learning.posterior import learn_item
from shelfwise.seasonal.learning.prior import CategoryPrior, fit_category
from shelfwise.seasonal.learning.seasons import MOST_PERIODS
from shelfwise.seasonal.learning.settings import ConfiguredPrior, DemandSettings

START, AS_OF = pd.Timestamp("2024-01-01"), pd.Timestamp("2025-01-01")
PLAIN, CONFIGURED = DemandSettings(), DemandSettings(prior=ConfiguredPrior(elasticity=2.5))
SIZES = np.array([-0.6, -0.2, 0.2, 0.6])
AGE = (np.arange(12) + 0.5) / 12


def seasons(count=300, markdowns="random", level=1.5, seed=1):
    """Elasticity 2 with spread 0.3, shape 2, drift 0.15, spreads 0.6 and 0.25, dispersion 0.1, and a peak."""
    rng = np.random.default_rng(seed)
    shape = (count, 4, 12)
    cuts = {"random": rng.random(shape) < 0.25, "none": np.zeros(shape), "fixed": np.ones(shape)}[markdowns]
    share = 0.92 ** cuts.cumsum(axis=2)
    logs = rng.normal(level, 0.6, (count, 1, 1)) + rng.normal(0, 0.25, (count, 4, 1)) + SIZES[:, None]
    logs = logs - 2 * rng.lognormal(0, 0.3, (count, 1, 1)) * ((share * np.exp(0.15 * AGE)) ** 2 - 1) / 2
    demand = rng.poisson(np.exp(logs + 0.5 * np.sin(np.pi * AGE)) * rng.gamma(10, 0.1, shape))
    stock = np.maximum(150 - demand.cumsum(axis=2) + demand, 0)
    item, place, week = np.indices(shape).reshape(3, -1)
    history = pd.DataFrame({
        "item_id": item.astype(str), "location_id": place.astype(str), "price": 50 * share.ravel(),
        "period_starts_on": START + pd.to_timedelta(7 * week, "D"),
        "units": np.minimum(demand, stock).ravel(), "on_hand": stock.ravel(),
    })  # fmt: skip
    items = history.loc[week == 0, ["item_id", "location_id", "on_hand"]]
    return items.assign(starts_on=START, ends_on=START + pd.Timedelta(days=83), list_price=50.0), history


def test_recovers_known_parameters_from_samples():
    # One fit's elasticity has an error of 6%, so a bias shows only in the mean of several.
    priors = [fit_category(*seasons(700, seed=seed), None, AS_OF, PLAIN) for seed in range(1, 6)]
    mean = pd.DataFrame([prior.summary for prior in priors]).mean(numeric_only=True)
    assert mean["converged"] == 1
    assert mean["sampled"] * 12 <= MOST_PERIODS
    assert mean["elasticity"] == pytest.approx(2, rel=0.08)
    assert mean["shape"] == pytest.approx(2, abs=0.3)
    assert mean["drift"] == pytest.approx(0.15, abs=0.05)
    spreads = mean[["level_spread", "elasticity_spread", "location_spread", "dispersion"]]
    assert list(spreads) == pytest.approx([0.6, 0.3, 0.25, 0.1], rel=0.15)
    for prior in priors:
        assert [size for size, _ in prior.locations.values()] == pytest.approx(SIZES, abs=0.05)
        assert prior.profile[6] - prior.profile[[1, -2]].mean() == pytest.approx(0.37, abs=0.06)


def test_row_order_and_storage_change_nothing():
    items, history = seasons(80)
    prior = fit_category(items, history, None, AS_OF, PLAIN)
    again = fit_category(items[::-1], history[::-1], None, AS_OF, PLAIN)
    stored = CategoryPrior.from_tables({name: table[::-1] for name, table in again.tables().items()})
    for name, table in prior.tables().items():
        pd.testing.assert_frame_equal(table, stored.tables()[name], check_exact=True)


@pytest.mark.parametrize("markdowns", ["none", "fixed"])
def test_holds_where_price_and_time_cannot_be_told_apart(markdowns):
    frames = seasons(60, markdowns)
    with pytest.raises(TooLittleEvidence, match="Configure a prior"):
        fit_category(*frames, None, AS_OF, PLAIN)
    prior = fit_category(*frames, None, AS_OF, CONFIGURED)
    assert prior.elasticity == pytest.approx(2.5, rel=0.01)
    assert "configured elasticity" in prior.warning


def test_without_past_seasons_the_configured_prior_means_what_it_says():
    items, history = seasons(1)
    with pytest.raises(TooLittleEvidence, match="ended season"):
        fit_category(items, history, None, START, PLAIN)
    prior = CategoryPrior.from_tables(fit_category(items, history, None, START, CONFIGURED).tables())
    beliefs = learn_item(prior, items, history, None, START).beliefs
    assert beliefs["belief"].to_numpy() == pytest.approx(0.6 * 150 / 12, rel=0.05)
    assert (beliefs["belief_high"] / beliefs["belief"]).to_numpy() == pytest.approx(3, rel=0.08)


def test_repeated_rows_are_refused():
    items, history = seasons(6)
    with pytest.raises(InputError, match="two rows"):
        fit_category(items, pd.concat([history, history[:1]]), None, AS_OF, PLAIN)


@pytest.mark.parametrize("level", [-1.0, 1.5])
def test_backtest_learning_wins_and_covers(level):
    result = backtest_category(*seasons(90, level=level), None, AS_OF, PLAIN)
    value = result.query("segment == 'all'").set_index(["method", "metric"])["value"]
    assert value["learning", "rmse"] < 0.95 * value["no_learning", "rmse"]
    assert 0.87 < value["learning", "coverage_90"] < 0.93
