"""One markdown budget: beside an exact programme on small cases, and its time on a chain of many groups."""

import json
import sys
import tempfile
import time

import numpy as np
import pandas as pd

import shelfwise_jobs
from shelfwise.clearance.market import draw_seasons, market_tables
from shelfwise.targets.target import Target
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.engine.sessions import open_engine
from tests.jobs.clearance.forms import weekly, without
from tests.jobs.toy import read
from tests.libs.clearance.planning import budgets

GROUPS_A_COUNTRY = 20


def small_cases(count=60, first_seed=300):
    rows = []
    for seed in range(first_seed, first_seed + count):
        groups = budgets.small_groups(seed, 2 + seed % 5)
        menus = [budgets.every_plan(*group) for group in groups]
        limit = budgets.budget_between(menus, (0.2, 0.5, 0.8)[seed % 3])
        found = budgets.settled(groups, [target := Target("", "markdown_budget", limit)])
        exact = budgets.exact_income(
            menus, lambda sums, limit=limit: [sum(s["markdown"] for s in sums) <= limit]
        )
        income = found.targets["income"][0]
        rows.append(
            (
                1 - income / exact,
                income / budgets.proportional_income(menus, limit) - 1,
                target.shortfall(found.used[0]),
            )
        )
    gap, over, missed = np.array(rows).T
    return {
        "mean_below_exact": gap.mean(),
        "worst_below_exact": gap.max(),
        "mean_over_proportional": over.mean(),
        "least_over_proportional": over.min(),
        "limits_missed": np.count_nonzero(missed),
    }


def chain(groups):
    """A first season by article and week, which leaves the planner the largest share of the run."""
    countries = []
    for number in range(groups // GROUPS_A_COUNTRY):
        rng = np.random.default_rng(number)
        season = draw_seasons(rng, f"C{number}", GROUPS_A_COUNTRY, 10, 2, length=6)[1].manually_until(2, rng)
        tables = market_tables([season])
        countries.append(tables | {"daily": weekly(without(tables["daily"], "store_id", "size"))})
    tables = {
        name: pd.concat(each[name] for each in countries)
        for name in ("articles", "daily", "calendar", "ladder")
    }
    with open_engine(EngineSettings(kind="embedded")) as engine, tempfile.TemporaryDirectory() as folder:

        def seconds(stage, **more):
            started = time.perf_counter()
            options = {
                "warehouse": folder,
                "as_of": season.today.date(),
                "spark": engine.spark,
                "quiet": True,
            }
            result = shelfwise_jobs.run("clearance", tables | more, stage=stage, **options)
            return time.perf_counter() - started, result.timings

        whole, stages = seconds("all")
        prices, sold = read(folder, "prices", "clearance"), tables["daily"].merge(tables["articles"])
        so_far = sold["units"] @ (sold["regular_price"] - sold["price"])
        limit = so_far + 0.88 * (
            prices["expected_units"].fillna(0) @ (prices["regular_price"] - prices["price"])
        )
        _, limited = seconds(
            "optimize", targets=pd.DataFrame({"kind": ["markdown_budget"], "limit": [limit]})
        )
        [row] = read(folder, "target_results", "clearance").itertuples()
    return {
        "run_seconds": whole,
        "optimize_seconds": stages["optimize"],
        "optimize_seconds_with_budget": limited["optimize"],
        "optimize_ratio": limited["optimize"] / stages["optimize"],
        "run_ratio": 1 + (limited["optimize"] - stages["optimize"]) / whole,
        "share_of_budget_used": row.expected / row.limit,
        "below_bound": 1 - row.income / row.income_bound,
    }


def measure(groups=2000, cases=60) -> dict:
    return {name: round(float(value), 5) for name, value in (small_cases(cases) | chain(groups)).items()}


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
