"""Whole seasons for retailers whose merchants saw demand and reacted to it, and who ran no price tests."""

import json

import numpy as np
from scipy import stats

from shelfwise.errors import TooLittleEvidence
from shelfwise.seasonal import DemandSettings, fit_category, simulate_market
from tests.benchmarks.seasonal.quality import play

FIRST_RETAILER, RETAILERS, ITEMS = 900, 12, 20


def retailer(seed: int) -> list[float]:
    """Incomes under the rule, the policy and perfect information, and how many items had no model to follow."""
    market = simulate_market(seed=seed, weeks_gone=0, insight=0.5)
    items, history, traffic = market.tables.values()
    chosen = items.loc[items["ends_on"] >= market.as_of, "item_id"].unique()[:ITEMS]
    rows = []
    for _, own in items.groupby("category"):
        try:
            prior = fit_category(own, history, traffic, market.as_of, DemandSettings())
        except TooLittleEvidence:
            prior = None
        for _, item in own[own["item_id"].isin(chosen)].groupby("item_id"):
            policies = "rule", "learning" if prior else "rule", "perfect"
            rows.append([*(play(market, prior, item, policy)[0] for policy in policies), prior is None])
    return np.sum(rows, axis=0).tolist()


def with_habits(retailers: int) -> dict:
    rule, learning, perfect, held = np.array([retailer(FIRST_RETAILER + each) for each in range(retailers)]).T
    lifts, shares = learning / rule - 1, (learning - rule) / (perfect - rule)
    figures = {
        "retailers": retailers,
        "items_with_no_model": held.sum(),
        "lift_over_rule": lifts.mean(),
        "lift_error": stats.sem(lifts),
        "worst_lift": lifts.min(),
        "attainable_lift": np.mean(perfect / rule - 1),
        "share_of_gain_over_rule": shares.mean(),
        "share_error": stats.sem(shares),
        "worst_share": shares.min(),
    }
    return {name: round(float(value), 4) for name, value in figures.items()}


if __name__ == "__main__":
    print(json.dumps(with_habits(RETAILERS)))
