"""The default model on retailers whose merchants price by an appeal that no table shows, with no price tests."""

import json

import pandas as pd

from shelfwise.launch import DemandSettings, simulate_market
from tests.libs.launch.retailers import revenue_gains

SEEDS, INSIGHTS = range(400, 408), (0.05, 0.1, 0.2, 0.3)

if __name__ == "__main__":
    markets = (simulate_market(seed=seed, insight=INSIGHTS[seed % len(INSIGHTS)]) for seed in SEEDS)
    runs = pd.DataFrame([revenue_gains(market, DemandSettings()) for market in markets])
    runs = runs.div(runs["today"], axis=0)
    figures = {
        "lift": runs["realised"].mean(),
        "worst": runs["realised"].min(),
        "promised": runs["promised"].mean(),
        "share": runs["realised"].sum() / runs["oracle"].sum(),
    }
    print(json.dumps({name: round(value, 4) for name, value in figures.items()}))
