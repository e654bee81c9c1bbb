"""Fitting the paper's lists: local search against MIP pricing, and one large category."""

import json
import resource
import time

import numpy as np

from shelfwise.assortment.choice.columns import grow_lists, sparsest
from shelfwise.assortment.choice.fit import DemandSettings, fit_category
from shelfwise.assortment.choice.logit import fit_logit, logit_probabilities
from shelfwise.assortment.choice.observations import log_likelihood
from shelfwise.assortment.choice.segments import Segments
from shelfwise.assortment.market import simulate_market
from tests.libs.assortment.chains import category_inputs, sampled_choices, unseen_range_error

TOLERANCE = 0.005
PENALTY = 0.25  # the least that cross-validation can choose, so the longest search
GIVE_UP = 30  # times the search's seconds


def against_mip(products=20, ranges=20, visits=5000) -> dict:
    """The same master problem, with either way of finding lists.

    Local search runs until more lists do not pay. MIP pricing is stopped as soon as its held-out log-likelihood is
    within the tolerance of that, which favours it. If it is given up first, the speedup is a lower bound.
    """
    tastes = simulate_market(categories=1, products=products, stores=1).tastes["Handbags"]
    train, test = sampled_choices(tastes, ranges, visits, 1), sampled_choices(tastes, 200, visits, 2)
    logit = fit_logit(*train.pooled())
    net = logit_probabilities(logit.attraction, test.offered)

    def path(pricing):
        return grow_lists(
            train, Segments.single(train, logit.attraction), np.random.default_rng(0), pricing=pricing
        )

    def held_out(fit):
        return log_likelihood(test.counts, 0.99 * fit.probabilities(test) + 0.01 * net) / test.visits.sum()

    sparsest(path("search"), PENALTY, 600)  # compile
    started = time.process_time()
    searched, _ = sparsest(path("search"), PENALTY, 600)
    search_seconds = time.process_time() - started
    started, scoring = time.process_time(), 0.0
    for exact in path("mip"):
        paused = time.process_time()
        close = held_out(exact) >= held_out(searched) * (1 + TOLERANCE)
        scoring += time.process_time() - paused
        if close or time.process_time() - started > GIVE_UP * search_seconds:
            break
    mip_seconds = time.process_time() - started - scoring
    return {
        "speedup": mip_seconds / search_seconds,
        "search_seconds": search_seconds,
        "mip_seconds": mip_seconds,
        "mip_reached_fit": bool(close),
        "mip_rounds": exact.rounds,
        "search_held_out": held_out(searched),
        "mip_held_out": held_out(exact),
    }


def large_category() -> dict:
    """100 products, 300 stores, 52 weeks and a million purchases, cross-validation included."""
    chain = simulate_market(categories=1, products=100, stores=300, weeks=52, weekly_visits=147)
    inputs = category_inputs(chain, "Handbags")
    chain.tables.clear()
    started = time.process_time()
    model = fit_category(*inputs, DemandSettings(model="lists"), 0)
    seconds = time.process_time() - started
    logit = fit_category(*inputs, DemandSettings(model="logit"), 0)
    return {
        "large_purchases": model.fit_summary["purchases"].item(),
        "large_lists": model.fit_summary["lists"].item(),
        "large_seconds": seconds,
        "large_peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "large_error": unseen_range_error(chain, "Handbags", model, 2),
        "large_logit_error": unseen_range_error(chain, "Handbags", logit, 2),
    }


def measure() -> dict:
    return against_mip() | large_category()


if __name__ == "__main__":
    print(json.dumps(measure()))
