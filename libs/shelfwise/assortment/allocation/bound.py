"""An upper bound on the value of any allocation of a store."""

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.problem import StoreProblem
from shelfwise.assortment.allocation.shelf import Shelf


def upper_bound(problem: StoreProblem, shelf: Shelf, prices: FloatArray) -> float:
    """Compute a Lagrangian bound at the budgets' shadow `prices`, on the draws that value a plan.

    It assumes that no unit is left over, and that each kind of shopper is offered the range that earns most
    from them.
    """
    items = shelf.items
    net = np.maximum(items["reward"] - prices[items["budgets"]].sum(axis=1) * items["cost"], 0)
    earns = net * items["per_choice"] * shelf.allowed()
    by_list = np.zeros(len(shelf.shoppers))
    np.maximum.at(by_list, np.arange(len(by_list)).repeat(np.diff(shelf.list_starts)), earns[shelf.ranked])
    bound = by_list @ shelf.shoppers + prices[1:] @ shelf.amounts[1:]
    for c, category in enumerate(problem.categories):
        demand, own = category.demand.valuing, earns[shelf.span(c)]
        bound += demand.logit_shoppers * _best_logit(own, demand.attraction)
        if classes := demand.classes:
            draws = zip(classes.shoppers, classes.attraction, classes.surprise, strict=True)
            bound += np.mean([count @ _best_logit(own * factor, weights) for count, weights, factor in draws])
    return float(bound)


def _best_logit(earns: FloatArray, attraction: FloatArray) -> FloatArray:
    """The most that a shopper earns, for each row of `attraction`. A logit's best range is its top few earners."""
    order = np.argsort(-earns)
    weights = attraction[..., order].astype(float)
    return ((earns[order] * weights).cumsum(axis=-1) / (1 + weights.cumsum(axis=-1))).max(axis=-1, initial=0)
