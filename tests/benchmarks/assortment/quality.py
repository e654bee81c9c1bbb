"""Demand error and revenue against the true demand of simulated chains."""

import json

import numpy as np

from shelfwise.assortment.choice.fit import DemandSettings, fit_category
from shelfwise.assortment.market import simulate_market
from tests.libs.assortment.chains import BUSY, category_inputs, revenues, unseen_range_error


def study(seeds=(1, 2, 3), **sizes) -> dict:
    errors, earned = [], []
    for seed in seeds:
        chain = simulate_market(seed=seed, **sizes)
        for category in chain.tastes:
            inputs = category_inputs(chain, category)
            models = [fit_category(*inputs, DemandSettings(model=name), 0) for name in ("blend", "logit")]
            errors.append([unseen_range_error(chain, category, model) for model in models])
            earned.append(revenues(chain, category, models))
    error, logit_error = np.mean(errors, axis=0)
    last, oracle, ours, logit = np.sum(earned, axis=0)
    return {
        "unseen_range_wmape": error,
        "logit_unseen_range_wmape": logit_error,
        "error_reduction": 1 - error / logit_error,
        "oracle_revenue_gain": oracle / last - 1,
        "share_of_oracle_gain": (ours - last) / (oracle - last),
        "logit_share_of_oracle_gain": (logit - last) / (oracle - last),
    }


def measure() -> dict:
    return {"demo_chain": study(), "busy_chain": study(categories=1, **BUSY)}


if __name__ == "__main__":
    print(json.dumps(measure()))
