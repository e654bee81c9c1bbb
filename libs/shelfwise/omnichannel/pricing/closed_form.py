"""The best store price for a given online price (Theorem 1), which is used to shorten the stores' ladders."""

from dataclasses import replace

import numpy as np
from scipy.special import wrightomega

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.attraction import attraction
from shelfwise.omnichannel.pricing.choices import Choice
from shelfwise.omnichannel.pricing.problem import Problem


def best_store_price(
    intercept: FloatArray, slope: float, cost: float, online_pull: FloatArray, online_margin: FloatArray
) -> FloatArray:
    """The continuous optimum under logit demand (7.7), given the online attraction and margin. Arrays broadcast."""
    forgone = cost + online_margin * online_pull / (1 + online_pull)  # sigma in 7.6
    odds = wrightomega(intercept - 1 + slope * forgone - np.log1p(online_pull)).real
    return forgone - (1 + odds) / slope


def narrow_to_peaks(problem: Problem) -> Problem:
    """Drop the store prices that cannot be best, if demand is logit and nothing ties the prices together.

    Each week's profit has one peak in the store price, so the horizon's best price lies between the lowest
    and the highest peak, rounded outward to the ladder.
    """
    product, demand = problem.product, problem.product.demand
    if (
        problem.constraints
        or demand.form != "logit"
        or demand.bend
        or sorted(product.shared) != [False, True]
    ):
        return problem
    one_rate = np.ptp(product.net[demand.offered]) == 0
    if product.cautious or product.change_cost or problem.max_changes is not None or not one_rate:
        return problem
    online = next(choice for choice in problem.choices if product.shared[choice.channel])

    def narrow(store: Choice) -> Choice:
        z, s, o = store.zones[0], store.channel, online.channel
        if store is online or demand.slope[z, s] >= 0:
            return store
        price = online.ladder[:, None]
        pull = attraction("logit", demand.intercept[z, o], demand.slope[z, o], price) * demand.offered[z, o]
        margin = price - product.cost[z, o]
        peaks = best_store_price(demand.intercept[z, s], demand.slope[z, s], product.cost[z, s], pull, margin)
        first, last = store.ladder.searchsorted([peaks.min(), peaks.max()])
        return replace(store, ladder=store.ladder[max(first - 1, 0) : last + 1])

    return replace(problem, choices=[narrow(choice) for choice in problem.choices])
