"""A year of four-weekly runs from a history that cannot show the price response, with and without price tests.

The seeds are 200 onwards; the method was developed on those under 100. The volume and mean-price rules are off.
Gains are cumulative and true, as percentages of the year's profit at the history's last prices.
"""

import json

import numpy as np

from tests.libs.omnichannel.year import YEAR, gains, retailer

RETAILERS = [("confounded", seed) for seed in range(200, 216)] + [("flat", seed) for seed in range(216, 224)]
BUDGETS = {"exploring": 0.005, "not_exploring": 0.0}


def study() -> dict:
    found = {
        arm: np.array([100 * gains(retailer(*each), budget).cumsum() for each in RETAILERS])
        for arm, budget in BUDGETS.items()
    }
    return {
        "week": list(range(1, YEAR + 1)),
        **{arm: curves.mean(0).round(3).tolist() for arm, curves in found.items()},
        "by_seed": [
            {
                "history": kind,
                "seed": seed,
                **{arm: round(curves[at, -1], 2) for arm, curves in found.items()},
            }
            for at, (kind, seed) in enumerate(RETAILERS)
        ],
    }


if __name__ == "__main__":
    print(json.dumps(study()))
