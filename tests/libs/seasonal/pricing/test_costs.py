"""Holding, relabelling and the prices of shared limits, against a plain recursion."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from shelfwise.seasonal import Rules, price_item
from shelfwise.seasonal.outlook import Outlook
from shelfwise.targets.weights import Weights

PRICES, PERIODS, STOCK, SALVAGE, COST = (4.0, 6.0, 8.0, 10.0), 4, 12, 1.0, 3.0


def mean(period, price):
    return 1.2 * 0.9**period * (price / 10) ** -2.2


@pytest.mark.parametrize(
    "weights", [Weights(), Weights(markdown=-0.3), Weights(revenue=0.4, cost=-0.8, units=1.0)]
)
@pytest.mark.parametrize(("holding", "relabel"), [(0, 0), (0.6, 0), (0, 0.8), (0.3, 0.3), (0, 9)])
def test_the_plan_is_worth_what_the_best_policy_is(holding, relabel, weights):
    @cache
    def best(period, stock, before):
        if period == PERIODS or not stock:
            return SALVAGE * stock
        worths = []
        for price in (price for price in PRICES if price <= before):
            chances = np.r_[
                poisson.pmf(range(stock), mean(period, price)), poisson.sf(stock - 1, mean(period, price))
            ]
            sale = (
                price * (1 + weights.revenue)
                + weights.markdown * (10 - price)
                + weights.cost * COST
                + weights.units
            )
            after = [
                sale * n - holding * (stock - n) + best(period + 1, stock - n, price)
                for n in range(stock + 1)
            ]
            worths.append(chances @ after - relabel * stock * (price != before))
        return max(worths)

    def outlook(_, prices):
        return Outlook(prices, np.ones(1), mean(np.arange(PERIODS)[:, None], prices)[None], 0.0)

    row = {
        "location_id": "a",
        "list_price": 10.0,
        "current_price": 10.0,
        "on_hand": STOCK,
        "salvage_value": SALVAGE,
    }
    items = pd.DataFrame([row]).assign(min_price=np.nan, changes=0, periods_since_change=9, sold=0)
    rules = Rules(ladder_prices=PRICES, relabel_cost=relabel)
    [line] = price_item(
        items.assign(holding_cost=holding, unit_cost=COST), outlook, rules, weights=weights
    ).lines.itertuples()
    added = (weights.revenue - weights.markdown) * line.expected_revenue
    added += (10 * weights.markdown + COST * weights.cost + weights.units) * line.expected_units
    assert line.expected_income + added == pytest.approx(best(0, STOCK, 10.0), rel=1e-6)
