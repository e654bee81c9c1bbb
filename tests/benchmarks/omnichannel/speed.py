"""The optimiser on simulated demand. Products have 40 zones, 2 channels, 12 prices and 8 weeks.

It times the decomposition beside the paper's MIP, under the paper's rules, and large categories under the
default rules. Small categories are compared with brute force.
"""

import json
import resource
import time
from unittest import mock

import numpy as np

from shelfwise.omnichannel.pricing import search
from shelfwise.omnichannel.pricing.category import price_category
from shelfwise.omnichannel.pricing.category_checker import check_category
from shelfwise.omnichannel.pricing.checker import check_prices
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise.solvers import integer_program
from tests.libs.omnichannel.pricing.small_categories import brute_force, outcome, small_case
from tests.libs.omnichannel.pricing_cases import random_category, random_product, tiered_category

CASES, REFERENCE_CASES = 40, 5
REFERENCE_GAP = 1e-3  # the MIP is let off with this, though the decomposition proves far more
REFERENCE_SECONDS = 30  # it is stopped there, so the speed-up is a lower bound unless its gap has closed
PAPER = Rules(max_step=None, cut_below_cost=True, offsetting_cuts=True)
UNSEEN = range(20_000, 20_400)  # seeds that the tests do not draw


def stopped_in_time(node_limit):
    model = integer_program(node_limit)
    model.SetTimeLimit(1000 * REFERENCE_SECONDS)
    return model


def timed(seed, **options):
    cells, demand = random_product(seed)
    started = time.process_time()
    result = price_product(cells, demand, PAPER, **options)
    seconds = time.process_time() - started
    assert not check_prices(cells, result.lines, PAPER)
    return seconds, result


def timed_category(cells, demand, rules):
    # At the drawn costs no cut pays once shoppers are shared, and the default rules would change nothing.
    product = cells["product_id"].factorize()[0]
    cheaper = np.random.default_rng(0).uniform(0.1, 1, product.max() + 1)[product]
    cells = cells.assign(unit_cost=cells["unit_cost"] * cheaper)
    started = time.process_time()
    result = price_category(cells, demand, rules)
    priced = time.process_time()
    assert not check_category(cells, result.lines, rules, demand=demand)
    return {
        "seconds": priced - started,
        "check_seconds": time.process_time() - priced,
        "changes": len(result.changes),
        "infeasible": len(result.infeasible),
        "gain": result.profit / result.lines["current_profit"].sum() - 1,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def large_categories():
    plain = random_category(0, 1000)
    return {
        "default_rules": timed_category(*plain, Rules()),
        "category_totals": timed_category(*plain, Rules(totals_by="category", max_changes=2000)),
        "families_and_tiers": timed_category(*tiered_category(0, 2000), Rules()),
    }


def against_brute_force():
    """Misses as shares of profit. "ascent" denies the small categories their exact method."""
    cases = [(case, best) for case in map(small_case, UNSEEN) if (best := brute_force(case))]
    figures = {"feasible_cases": len(cases)}
    for method, size in (("as_shipped", search.WHOLE_SIZE), ("ascent", 0)):
        misses, given_up, links_left = [], 0, 0
        for case, (best, profit, fewest) in cases:
            with mock.patch.object(search, "WHOLE_SIZE", size):
                result = price_category(
                    case.cells, case.demand, case.rules, change_cost=case.change_cost, cost_rules=False
                )
            assert not check_category(case.cells, result.lines, case.rules, demand=case.demand)
            objective, _, broken = outcome(case, result)
            if result.infeasible:
                given_up += 1
            elif broken > fewest:
                links_left += 1
            else:
                misses.append((best - objective) / profit)
        figures[method] = {
            "worst_miss": max(misses),
            "mean_miss": np.mean(misses),
            "over_a_thousandth": int(np.sum(np.array(misses) > 1e-3)),
            "wrongly_infeasible": given_up,
            "links_not_restored": links_left,
        }
    return figures


def measure() -> dict:
    fast = [timed(seed, cost_rules=False) for seed in range(CASES)]
    with_costs = [timed(seed)[0] for seed in range(CASES)]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    with mock.patch("shelfwise.omnichannel.pricing.mip.integer_program", stopped_in_time):
        slow = [
            timed(seed, method="mip", gap=REFERENCE_GAP, cost_rules=False) for seed in range(REFERENCE_CASES)
        ]
    pairs = list(zip(fast, slow, strict=False))
    return {
        "median_speedup": np.median([mip[0] / ours[0] for ours, mip in pairs]),
        "reference_seconds": [seconds for seconds, _ in slow],
        "reference_gap": max(result.gap for _, result in slow),
        "profit_over_reference": min(ours[1].profit / mip[1].profit for ours, mip in pairs),
        "mean_seconds": np.mean([seconds for seconds, _ in fast]),
        "worst_seconds": max(seconds for seconds, _ in fast),
        "mean_seconds_with_rule_costs": np.mean(with_costs),
        "worst_gap": max(result.gap for _, result in fast),
        "peak_mb": peak_mb,
        "categories": large_categories(),
        "brute_force": against_brute_force(),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
