"""The leading methods on hard data: false positives, coverage and the interval's width, over 1,000 experiments each."""

import json

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

from shelfwise.impact.means import welch
from shelfwise.impact.regression import comparable, regression
from shelfwise.impact.samples import split_arms
from shelfwise.impact.sets import Stores, store_arms
from tests.libs.impact.retailers import TRIALS, Trial, two_sets

SEEDS = range(10_000, 11_000)  # none of which the tests use
PAST = ["before", "earlier"]
LIFT = 0.15
PILOT = {"be": "classic", "ie": "young", "rest": None}
EIGHT = {f"c{number}": ("classic", "young")[number % 2] for number in range(8)}


def _one(trial: Trial, seed: int) -> dict:
    subjects = trial.draw(seed, LIFT)
    untouched = subjects.assign(value=subjects["value"] - subjects["gain"])
    null, plain = regression(untouched, PAST), welch(*split_arms(untouched))
    found, truth = regression(subjects, PAST), subjects.loc[subjects["arm"] == "treatment", "gain"].mean()
    changes = welch(*split_arms(untouched.assign(value=untouched["value"] - untouched["before"])))
    return {
        "false_positives": null.p_value <= 0.05,
        "false_positives_of_welch": plain.p_value <= 0.05,
        "coverage": found.low <= truth <= found.high,
        "estimate": found.estimate,
        "truth": truth,
        "width_to_welch": (null.high - null.low) / (plain.high - plain.low),
        "width_to_did": (null.high - null.low) / (changes.high - changes.low),
    }


def _summary(trial: Trial) -> dict:
    rows = pd.DataFrame([_one(trial, seed) for seed in SEEDS])
    rates = rows[["false_positives", "false_positives_of_welch", "coverage"]].mean()
    widths = rows[["width_to_welch", "width_to_did"]].median().round(2)
    return {**rates, **widths, "estimate_to_truth": round(rows["estimate"].sum() / rows["truth"].sum(), 2)}


def _any_segment(trial: Trial) -> dict:
    """How often at least one of eight segments seems to have an effect."""
    p_values = [
        [regression(comparable(own), PAST).p_value for _, own in trial.draw(seed).groupby("segment")]
        for seed in SEEDS
    ]
    return {
        "unadjusted": np.mean([min(each) <= 0.05 for each in p_values]),
        "adjusted": np.mean([multipletests(each, method="holm")[0].any() for each in p_values]),
    }


def _between_sets(countries: dict, shock: float) -> float:
    def p_value(seed: int) -> float:
        stores = Stores.of(two_sets(seed, countries, shock=shock).query("period == 'after'"))
        return welch(*store_arms(*stores.comparisons()["between_sets"])[:2]).p_value

    return float(np.mean([p_value(seed) <= 0.05 for seed in SEEDS]))


def measure() -> dict:
    return {
        **{name: _summary(trial) for name, trial in TRIALS.items()},
        "any of eight segments": _any_segment(Trial()),
        "between sets": {
            "three countries": _between_sets(PILOT, 0),
            "three countries, with shocks": _between_sets(PILOT, 0.01),
            "eight countries, with shocks": _between_sets(EIGHT, 0.01),
        },
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
