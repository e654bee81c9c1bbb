"""A year of four-weekly runs from a history that cannot show the price response, with and without price tests.

The seeds are 200 onwards; the method was developed on those under 100. The volume and mean-price rules are off.
Gains are cumulative and true, as percentages of the year's profit at the history's last prices.
"""

import json
import sys

import numpy as np

from tests.libs.omnichannel.year import YEAR, gains, retailer

SEEDS = range(200, 218)
HISTORIES = ("confounded", "confounded", "flat")  # in turn
BUDGETS = {"exploring": 0.005, "not_exploring": 0.0}


def study() -> dict:
    curves, by_seed = [], []
    for at, seed in enumerate(SEEDS):
        history = HISTORIES[at % len(HISTORIES)]
        curves.append([100 * gains(retailer(history, seed), budget).cumsum() for budget in BUDGETS.values()])
        year = {arm: round(curve[-1], 2) for arm, curve in zip(BUDGETS, curves[-1], strict=True)}
        by_seed.append({"history": history, "seed": seed, **year})
        print(json.dumps(by_seed[-1]), file=sys.stderr, flush=True)
    means = dict(zip(BUDGETS, np.mean(curves, axis=0).round(3).tolist(), strict=True))
    return {"week": list(range(1, YEAR + 1)), **means, "by_seed": by_seed}


if __name__ == "__main__":
    print(json.dumps(study()))
