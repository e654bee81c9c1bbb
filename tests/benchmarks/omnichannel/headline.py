"""All five of merchants' habits at once: with each set of optional inputs, and under the default rules."""

import json

import pandas as pd

from shelfwise.omnichannel import Rules
from shelfwise.omnichannel.habits import HABITS, simulate_habits
from tests.benchmarks.omnichannel.habits import SEEDS, study
from tests.libs.omnichannel.judged import judged


def under_default_rules() -> dict:
    runs = pd.DataFrame([judged(simulate_habits(HABITS, seed), rules=Rules()) for seed in SEEDS])
    figures = {"true": runs["true"].mean(), "worst": runs["true"].min(), "promised": runs["promised"].mean()}
    return {name: round(value, 4) for name, value in figures.items()}


if __name__ == "__main__":
    print(json.dumps(study(HABITS) | {"default_rules": under_default_rules()}))
