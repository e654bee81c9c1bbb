"""The decomposition beside the paper's MIP: 40 zones, 12 prices, 8 weeks, default rules, simulated demand."""

import json
import resource
import time
from unittest import mock

import numpy as np

from shelfwise.omnichannel.pricing.checker import check_prices
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise.solvers import integer_program
from tests.libs.omnichannel.pricing_cases import random_product

CASES, REFERENCE_CASES = 40, 1
REFERENCE_SECONDS = 90  # it is stopped there, so the speed-up is a lower bound unless its gap has closed


def stopped_in_time(node_limit):
    model = integer_program(node_limit)
    model.SetTimeLimit(1000 * REFERENCE_SECONDS)
    return model


def timed(seed, **options):
    cells, demand = random_product(seed)
    started = time.process_time()
    result = price_product(cells, demand, Rules(), **options)
    seconds = time.process_time() - started
    assert not check_prices(cells, result.lines, Rules())
    return seconds, result


def measure() -> dict:
    fast = [timed(seed, cost_rules=False) for seed in range(CASES)]
    with_costs = [timed(seed)[0] for seed in range(CASES)]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    with mock.patch("shelfwise.omnichannel.pricing.mip.integer_program", stopped_in_time):
        slow = [timed(seed, method="mip", cost_rules=False) for seed in range(REFERENCE_CASES)]
    pairs = list(zip(fast, slow, strict=False))
    return {
        "speedup": sum(mip[0] for _, mip in pairs) / sum(ours[0] for ours, _ in pairs),
        "reference_seconds": [seconds for seconds, _ in slow],
        "reference_gap": max(result.gap for _, result in slow),
        "profit_over_reference": min(ours[1].profit / mip[1].profit for ours, mip in pairs),
        "mean_seconds": np.mean([seconds for seconds, _ in fast]),
        "worst_seconds": max(seconds for seconds, _ in fast),
        "mean_seconds_with_rule_costs": np.mean(with_costs),
        "worst_gap": max(result.gap for _, result in fast),
        "peak_mb": peak_mb,
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
