"""An upper bound on the value of any allocation of a store."""

from dataclasses import replace

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.problem import StoreAllocation, StoreProblem
from shelfwise.assortment.allocation.shelf import Shelf


def with_bound(allocation: StoreAllocation, problem: StoreProblem, shelf: Shelf) -> StoreAllocation:
    """With the lower of the bounds at no shadow prices and at those that the search left on the shelf."""
    prices = np.zeros(len(shelf.amounts))
    prices[shelf.items["budgets"]] = shelf.items["prices"]
    return replace(allocation, bound=min(_upper_bound(problem, shelf, at) for at in (prices, 0 * prices)))


def _upper_bound(problem: StoreProblem, shelf: Shelf, prices: FloatArray) -> float:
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
            by_class = _best_logit((own * classes.surprise)[:, None], classes.attraction)
            bound += (classes.shoppers * by_class).sum(axis=1).mean()
    return float(bound)


def _best_logit(earns: FloatArray, attraction: FloatArray) -> FloatArray:
    """The most that a shopper earns, for each row of `attraction`. A logit's best range is its top few earners."""
    order = np.argsort(-earns, axis=-1)
    earns, weights = (
        np.take_along_axis(earns, order, -1),
        np.take_along_axis(attraction, order, -1).astype(float),
    )
    return ((earns * weights).cumsum(axis=-1) / (1 + weights.cumsum(axis=-1))).max(axis=-1, initial=0)
