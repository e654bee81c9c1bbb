"""The most that a simulated category can truly earn, by a search that shares nothing with the optimiser."""

import numpy as np


def attainable_gain(market, step=0.15):
    """The share of today's profit that knowing demand adds, within the step, the range seen and .99 endings."""
    seen = market.tables["sales"]["regular_price"].to_numpy().reshape(*market.today.shape, -1)
    prices, (products, zones, _) = market.today.copy(), market.today.shape
    lists = [
        (p, where, c)
        for p in range(products)
        for c, wheres in enumerate(([slice(None)], range(zones)))
        for where in wheres
    ]
    best, improved = market.profit(prices), True
    while improved:
        improved = False
        for at in lists:
            today = market.today[at].max()
            for price in np.arange(np.ceil(seen[at].min()), seen[at].max() + 0.02) - 0.01:
                tried = prices.copy()
                tried[at] = price
                if abs(price / today - 1) <= step and (profit := market.profit(tried)) > best + 1e-9:
                    prices, best, improved = tried, profit, True
    return best / market.profit(market.today) - 1
