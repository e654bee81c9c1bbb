"""A simulated year from a confounded history with no tests: the true gain with and without exploring."""

import json

import numpy as np

from shelfwise.launch.market import DEPARTMENTS, simulate_market
from tests.libs.launch.closed_loop import year

HISTORIES = {
    "no_response_shown": {"hidden": 0.5, "insight": 0.3},
    "too_flat": {"hidden": 0.3, "insight": 0.2},
}
SEEDS, BUDGET, ROUNDS = range(200, 206), 0.005, 6


def study(habits: dict) -> dict:
    found = {"exploring": [], "not_exploring": []}
    for seed in SEEDS:
        market = simulate_market(seed=seed, coming=90, **habits)
        for gains, budget in zip(found.values(), (BUDGET, 0), strict=True):
            today, gain = year(market, DEPARTMENTS[seed % len(DEPARTMENTS)][0], budget, ROUNDS).T
            gains.append(100 * np.r_[0, gain.cumsum()] / today.sum())
    return {
        "week": np.linspace(0, 52, ROUNDS + 1).round(1).tolist(),
        **{name: np.mean(gains, axis=0).round(2).tolist() for name, gains in found.items()},
        **{f"{name}_by_seed": np.round(gains, 2)[:, -1].tolist() for name, gains in found.items()},
    }


if __name__ == "__main__":
    print(json.dumps({name: study(habits) for name, habits in HISTORIES.items()}))
