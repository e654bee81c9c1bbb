"""What plans truly earn on two simulators, with thin and long history and in a wide category with new products.

`over_last_season` is the true lift over ordinary practice, which is to buy last season's mix again, and `share` is its
part of the `attainable` lift. `true` is the lift over today's range at its best quantities, as is what was `promised`.

The seeds were not used in development. Arguments narrow the study, as in `thin --seeds 2`.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pandas as pd

from shelfwise.assortment import DemandSettings, fit_category
from shelfwise.assortment.habits import CATEGORY, simulate_habits
from tests.libs.assortment.chains import category_inputs
from tests.libs.assortment.judged import HISTORIES, Segmented, attainable_revenue, judged

SIMULATORS = {"habits": simulate_habits, "segments": Segmented}
FIRST_SEEDS = {"thin": 200, "long": 200, "wide": 300}
FUNDS = (1.0, 0.8)


def trial(simulator, history, models, seed, levels=FUNDS):
    chain, rows = SIMULATORS[simulator](seed, **HISTORIES[history]), []
    best = {funds: attainable_revenue(chain, funds) for funds in levels}
    for name in models:
        model = fit_category(*category_inputs(chain, CATEGORY), DemandSettings(model=name), 0)
        rows += [
            {"model": name, "funds": funds, "best": best[funds]} | judged(chain, model=model, funds=funds)
            for funds in levels
        ]
    return pd.DataFrame(rows)


def summary(rows):
    true, over_last = rows["plan"] / rows["today"] - 1, rows["plan"] / rows["last_season"] - 1
    attainable = rows["best"] / rows["last_season"] - 1
    figures = {
        "attainable": attainable.mean(),
        "over_last_season": over_last.mean(),
        "share": over_last.sum() / attainable.sum(),
        "worst_over_last_season": over_last.min(),
        "true": true.mean(),
        "worst": true.min(),
        "promised": rows["promised"].mean(),
        "worst_miss": (rows["promised"] - true).abs().max(),
        "covered": true.between(rows["low"], rows["high"]).sum(),
        "forecast_error": (rows["forecast"] / rows["plan"] - 1).mean(),
    }
    return {name: round(float(value), 4) for name, value in figures.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("histories", nargs="*", default=list(HISTORIES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--models", nargs="+", default=["blend", "lists"])
    parser.add_argument("--simulators", nargs="+", default=list(SIMULATORS))
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        for history in options.histories:
            for simulator in options.simulators:
                seeds = range(FIRST_SEEDS[history], FIRST_SEEDS[history] + options.seeds)
                found = pd.concat(pool.map(partial(trial, simulator, history, options.models), seeds))
                for (model, funds), rows in found.groupby(["model", "funds"]):
                    case = {"history": history, "simulator": simulator, "model": model, "funds": funds}
                    print(json.dumps(case | summary(rows)), flush=True)
