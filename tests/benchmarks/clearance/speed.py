"""The markdown planner beside the paper's programme, on simulated groups with every rule on."""

import json
import resource
import sys
import time

import numpy as np

from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.plan import plan_markdowns, value_plan
from shelfwise.clearance.planning.reference import reference_plan
from shelfwise.clearance.planning.rules import Rules
from shelfwise.errors import RuleBroken, ShelfwiseError
from tests.libs.clearance.planning.groups import random_group

CASES, SALVAGE = 20, 3.0
REFERENCE_CASES, REFERENCE_SECONDS = 5, 30


def case(seed, clusters=15, prices=12, weeks=8):
    """The planner's arguments. Odd seeds have a no-change week, and every fourth a locked price."""
    articles, demand, ladder = random_group(100 + seed, clusters, prices, weeks)
    rules = Rules(
        min_stock_per_price=(0.04, 0.06, 0.08)[seed % 3] * demand.stock.sum(),
        max_leftover_share=(0.2, 0.15, 0.25, 0.2, 0.25)[seed % 5],
        no_change_weeks=(5,) * (seed % 2),
        locked_prices={articles["article_id"].iloc[-1]: ladder[2]} if seed % 4 == 3 else {},
    )
    return articles, demand, ladder, SALVAGE, 1, rules


def timed(arguments):
    """CPU seconds, gap and revenue of a checked plan."""
    start = time.process_time()
    plan = plan_markdowns(*arguments)
    seconds = time.process_time() - start
    if broken := check_plan(arguments[0], plan.lines, arguments[2], 1, arguments[-1]):
        raise RuleBroken(str(broken[0]))
    return seconds, plan.gap, plan.revenue


def reference(seed):
    """The paper's programme and the planner on one case, each to a gap of 0.1%. The programme may be stopped early."""
    arguments = case(seed)
    seconds, _, revenue = timed(arguments)
    start = time.process_time()
    try:
        found = reference_plan(*arguments, seconds=REFERENCE_SECONDS)
    except ShelfwiseError:  # it had no plan yet
        return {"speedup": (time.process_time() - start) / seconds}
    return {
        "speedup": (time.process_time() - start) / seconds,
        "gap": 1 - found.result.value / found.result.bound,
        "revenue_over_the_planners": value_plan(*arguments[:2], found.prices, SALVAGE, 1).revenue / revenue,
    }


def planner():
    """Gaps, times and peak memory, with the kernels already compiled."""
    plan_markdowns(*case(0, 6, 8, 4), gap=0)
    seconds, gaps, _ = np.array([timed(case(seed)) for seed in range(CASES)]).T
    plan_markdowns(*case(0, 5, 9, 6), max_cells=12_000)
    large_seconds, large_gaps, _ = np.array([timed(case(seed, 30, 20, 12)) for seed in (0, *range(10, 17))]).T
    return {
        "median_seconds": np.median(seconds),
        "mean_seconds": seconds.mean(),
        "worst_seconds": seconds.max(),
        "share_within_0.1_percent": np.mean(gaps <= 1e-3),
        "worst_gap": gaps.max(),
        "large_first_gap": large_gaps[0],
        "large_median_gap": np.median(large_gaps),
        "large_worst_gap": large_gaps.max(),
        "large_share_within_1_percent": np.mean(large_gaps <= 0.01),
        "large_worst_seconds": large_seconds.max(),
        "peak_megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (2**20 if sys.platform == "darwin" else 2**10),
    }


def measure() -> dict:
    figures, cases = planner(), [reference(seed) for seed in range(REFERENCE_CASES)]
    return figures | {"reference": cases, "median_speedup": np.median([each["speedup"] for each in cases])}


if __name__ == "__main__":
    print(json.dumps(measure()))
