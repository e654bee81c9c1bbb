"""How often the 80% interval holds the true gain, where prices follow hidden appeal by differing amounts."""

import json

import pandas as pd

from shelfwise.launch import DemandSettings, simulate_market
from tests.libs.launch.retailers import revenue_gains

SEEDS = range(300, 324)


def study(insights: tuple[float, ...], test_share: float) -> dict:
    markets = (
        simulate_market(seed=seed, insight=insights[seed % len(insights)], test_share=test_share)
        for seed in SEEDS
    )
    runs = pd.DataFrame(
        [revenue_gains(each, DemandSettings(model="semiparametric"), ceilings=False) for each in markets]
    )
    runs = runs.div(runs["today"], axis=0)
    return {
        "promised": round(runs["promised"].mean(), 4),
        "realised": round(runs["realised"].mean(), 4),
        "worst": round(runs["realised"].min(), 4),
        "covered": int(runs["realised"].between(runs["low"], runs["high"]).sum()),
        "retailers": len(runs),
    }


if __name__ == "__main__":
    print(json.dumps({"plain": study((0, 0.05, 0.1, 0.15), 0), "tested": study((0, 0.1, 0.2, 0.4), 1 / 3)}))
