"""The default model on chains whose merchants drop slow sellers, with thin, long and wide histories in equal parts."""

import json

import pandas as pd

from tests.benchmarks.assortment.quality import summary, trial
from tests.libs.assortment.judged import HISTORIES

SEEDS = range(400, 403)

if __name__ == "__main__":
    chains = (trial("habits", history, ["blend"], seed, [1.0]) for history in HISTORIES for seed in SEEDS)
    print(json.dumps(summary(pd.concat(chains))))
