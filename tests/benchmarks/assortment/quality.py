"""Demand error and revenue against the true demand of simulated chains."""

import json

import numpy as np

from shelfwise.assortment.fit import ChoiceSettings, fit_category
from shelfwise.assortment.market import simulate_chain
from tests.libs.assortment.chains import category_inputs, revenues, unseen_range_error


def measure(seeds=(1, 2, 3)) -> dict:
    errors, earned = [], []
    for seed in seeds:
        chain = simulate_chain(seed=seed)
        for category in chain.tastes:
            inputs = category_inputs(chain, category)
            models = [fit_category(*inputs, ChoiceSettings(model=name), 0) for name in ("blend", "logit")]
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


if __name__ == "__main__":
    print(json.dumps(measure()))
