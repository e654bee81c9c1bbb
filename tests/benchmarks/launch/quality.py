"""The share of the attainable revenue gain that recommended prices earn on simulated retailers."""

import json

from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.launch.market import simulate_market
from tests.libs.launch.retailers import revenue_gains


def study(model: str, seeds: range, margin: float = 0.2, **market: float) -> dict:
    runs = [
        revenue_gains(
            simulate_market(seed=seed, **market), DemandSettings(model=model, elasticity_margin=margin)
        )
        for seed in seeds
    ]
    total = {name: sum(run[name] for run in runs) for name in runs[0]}
    return {
        **{
            f"{name}_gain": round(total[name] / total["today"], 4)
            for name in ("oracle", "promised", "realised")
        },
        "share_of_oracle": round(total["realised"] / total["oracle"], 3),
        "share_of_knowable": round(total["realised"] / total["knowable"], 3),
        "promised_over_realised": round(total["promised"] / total["realised"], 3),
        "share_by_seed": [round(run["realised"] / run["oracle"], 2) for run in runs],
        "promised_by_seed": [round(run["promised"] / run["realised"], 2) for run in runs],
    }


def measure() -> dict:
    return {
        "default": study("auto", range(10, 16)),
        "no_margin": study("semiparametric", range(10, 13), margin=0),
        "less_hidden_appeal": study("semiparametric", range(10, 12), hidden=0.15),
        "bagged_trees": study("bagged_trees", range(10, 12)),
        "more_hidden_appeal": study("semiparametric", range(10, 12), hidden=0.5),
        "prices_follow_hidden_appeal": study("semiparametric", range(10, 12), insight=0.2),
        "history_shows_no_response_and_a_third_is_tested": study(
            "auto", range(200, 206), hidden=0.5, insight=0.3, test_share=1 / 3
        ),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
