"""On simulated merchants' habits: the true gain, beside the most that could be earned and what was promised.

The seeds are 200 onwards; the method was developed on those under 100. The volume and mean-price rules are off.
"""

import json

import pandas as pd

from shelfwise.omnichannel.habits import HABITS, simulate_habits
from tests.libs.omnichannel.attainable import attainable_gain
from tests.libs.omnichannel.judged import judged

SEEDS = range(200, 215)
HISTORIES = {"none": (), **{habit: (habit,) for habit in HABITS}, "all": HABITS}


def study(habits: tuple) -> dict:
    markets = [simulate_habits(habits, seed) for seed in SEEDS]
    best, found = sum(map(attainable_gain, markets)) / len(markets), {}
    for inputs in ("all", "category", "none"):
        runs = pd.DataFrame([judged(market, inputs) for market in markets])
        figures = {
            "true": runs["true"].mean(),
            "share": runs["true"].mean() / best,
            "worst": runs["true"].min(),
            "promised": runs["promised"].mean(),
            "covered": runs["true"].between(runs["low"], runs["high"]).mean(),
        }
        found[f"inputs_{inputs}"] = {name: round(value, 4) for name, value in figures.items()}
    return {"attainable": round(best, 4), **found}


if __name__ == "__main__":
    for name, habits in HISTORIES.items():
        print(json.dumps({name: study(habits)}), flush=True)
