"""Calendar peaks are recovered from seasons that began on different dates, and noise makes none."""

import numpy as np
import pandas as pd
import pytest

from shelfwise.seasonal import DemandSettings, fit_category, learn_item
from shelfwise.seasonal.learning.model import CategoryPrior

AS_OF = pd.Timestamp("2025-11-10")


def retailer(seed, lift):
    """Demand is `lift` times the usual from 8 to 24 December. Merchants cut at random ages."""
    rng, items, rows = np.random.default_rng(seed), [], []
    for item in range(61):
        first = pd.Timestamp(("2023-09-18", "2024-09-16")[item % 2]) + pd.Timedelta(weeks=rng.integers(10))
        first = first if item else AS_OF - pd.Timedelta(weeks=3)
        weeks, level = pd.date_range(first, periods=16, freq="7D"), rng.lognormal(2, 0.5)
        days = weeks.to_numpy()[:, None] + np.arange(7) * np.timedelta64(1, "D")
        dates = pd.DatetimeIndex(days.ravel())
        busy = (
            np.where((dates.month == 12) & (dates.day >= 8) & (dates.day <= 24), lift, 1)
            .reshape(16, 7)
            .mean(axis=1)
        )
        price = np.where(np.arange(16) < rng.integers(5, 18), 50, rng.choice([40, 30]))
        for place in "ab":
            mean = level * busy * np.exp(-np.arange(16) / 25) * (price / 50) ** -2
            key = {"item_id": f"i{item}", "location_id": place}
            items.append(
                key
                | {
                    "starts_on": first,
                    "ends_on": first + pd.Timedelta(days=111),
                    "list_price": 50.0,
                    "on_hand": 5000,
                }
            )
            sold = rng.poisson(mean * rng.lognormal(0, 0.15, 16))
            rows.append(
                pd.DataFrame(
                    key | {"period_starts_on": weeks, "price": price, "units": sold, "on_hand": 5000}
                )
            )
    return pd.DataFrame(items), pd.concat(rows)


def forecast(prior, items, history):
    outlook = learn_item(prior, items[:2], history, None, AS_OF).outlook("a", np.array([50.0]))
    return outlook.weights @ outlook.means[..., 0]


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_is_forecast_on_its_dates_whatever_the_season_s_age(seed):
    items, history = retailer(seed, 2.5)
    prior = CategoryPrior.from_tables(fit_category(items, history, None, AS_OF, DemandSettings()).tables())
    units = forecast(prior, items, history)  # the fifth and sixth weeks are from 8 to 21 December
    assert units[4:6].mean() / units[[1, 2, 8, 9]].mean() == pytest.approx(2.5, rel=0.15)
    blind = forecast(
        fit_category(items, history, None, AS_OF, DemandSettings(calendar_peaks=False)), items, history
    )
    assert blind[4:6].mean() / blind[[1, 2, 8, 9]].mean() < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_noise_makes_no_peak(seed):
    assert not fit_category(*retailer(seed, 1), None, AS_OF, DemandSettings()).peaks.any()


def test_a_planner_s_prior_sets_the_first_belief_and_sales_still_correct_it():
    items, history = retailer(0, 1)
    prior = fit_category(items, history, None, AS_OF, DemandSettings())
    own = items[:2].assign(prior_demand=[60.0, 30.0], prior_uncertainty=4.0)
    first = learn_item(prior, own, history[:0], None, AS_OF).beliefs
    assert first["belief"].tolist() == pytest.approx([60, 30], rel=0.05)
    assert (first["belief_high"] / first["belief"]).tolist() == pytest.approx([4, 4], rel=0.1)
    beliefs = learn_item(prior, own, history, None, AS_OF).beliefs.groupby("location_id")
    assert beliefs["belief"].last().tolist() == pytest.approx(
        (0.8 * beliefs["units"].mean()).tolist(), rel=0.35
    )


def test_a_confident_guess_that_is_wrong_does_not_become_a_steep_price_response():
    items, history = retailer(0, 1)
    prior = fit_category(items, history, None, AS_OF, DemandSettings())

    def lift(own):
        outlook = learn_item(prior, own, history, None, AS_OF).outlook("a", np.array([40.0, 50.0]))
        return np.divide(*(outlook.weights @ outlook.means.sum(axis=1)))

    assert lift(items[:2].assign(prior_demand=60.0, prior_uncertainty=1.05)) == pytest.approx(
        lift(items[:2]), rel=0.1
    )
