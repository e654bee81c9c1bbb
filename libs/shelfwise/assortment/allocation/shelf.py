"""A store's problem and the state of its search, laid out for compiled loops."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.problem import Budget, StoreProblem
from shelfwise.assortment.demand import NO_PURCHASE

UNLIMITED = 10**12
Records = NDArray[Any]

ITEM = np.dtype(
    [
        ("reward", "f8"),
        ("leftover", "f8"),  # cost of an unsold unit
        ("cost", "f8"),
        ("supply_price", "f8"),
        ("loyalty", "f8"),  # a tiny bonus that breaks ties in favour of today's range
        ("attraction", "f8"),
        ("per_choice", "f8"),
        ("display", "i8"),
        ("cap", "i8"),  # most units; below `display`, the product cannot be carried
        ("category", "i8"),
        ("budgets", "i8", (4,)),  # store, category, brand, brand in category; 0 stands for none
        ("charge", "f8"),  # state: the budgets' shadow price of a unit
        ("demand", "f8"),  # state
        ("units", "i8"),  # state
        ("offered", "?"),  # state
        ("must", "?"),
        ("stochastic", "?"),
    ],
    align=True,
)
CATEGORY = np.dtype(
    [(name, "i8") for name in ("start", "end", "first_list", "end_list", "fewest", "most", "size")]
    + [("logit_shoppers", "f8")]
)


class Shelf(NamedTuple):
    """One store's problem and search state as arrays.

    Products are numbered across the store, category by category.
    """

    items: Records  # (product,) of ITEM
    categories: Records  # (category,) of CATEGORY
    ranked: IntArray  # every preference list, end to end
    list_starts: IntArray  # (list + 1,) into `ranked`
    shoppers: FloatArray  # (list,)
    amounts: FloatArray  # (budget,)
    slack: FloatArray  # (budget,) state: what is left to spend


def tightest_budgets(problem: StoreProblem) -> list[Budget]:
    """List the tightest budget of each scope in the shelf's order, after an unlimited one that means "no budget"."""
    loosest_first = sorted(problem.budgets, key=lambda b: (-b.amount, b.name))
    return [Budget(np.inf), *{(b.category, b.brand): b for b in loosest_first if b.amount < np.inf}.values()]


def lay_out(problem: StoreProblem) -> Shelf:
    """An empty shelf for the problem."""
    budgets = tightest_budgets(problem)
    scopes = {(budget.category, budget.brand): b for b, budget in enumerate(budgets) if b}
    items = np.zeros(len(problem.product_ids), ITEM)
    categories = np.zeros(len(problem.categories), CATEGORY)
    ranked, lengths, shoppers = [np.zeros(0, np.int64)], [np.zeros(1, np.int64)], [np.zeros(0)]
    start = first_list = 0
    for c, category in enumerate(problem.categories):
        rules, demand, products = category.rules, category.demand, category.product_ids
        end, end_list = start + len(products), first_list
        must, never = set(rules.must_carry), set(rules.never_carry)
        part = items[start:end]
        part["reward"], part["cost"] = category.reward, category.cost
        part["leftover"] = rules.leftover_cost * category.cost
        part["supply_price"] = [problem.supply_price.get(p, 0.0) for p in products]
        part["loyalty"] = np.where(category.carried, 1e-6, -1e-6)
        part["attraction"], part["per_choice"] = demand.attraction, demand.units_per_choice
        part["display"], part["category"] = rules.min_display, c
        part["cap"] = [0 if p in never else problem.quota.get(p, UNLIMITED) for p in products]
        part["must"], part["stochastic"] = [p in must for p in products], rules.model == "stochastic"
        part["budgets"][:, :2] = scopes.get((None, None), 0), scopes.get((category.category, None), 0)
        for slot, scope in ((2, None), (3, category.category)):
            part["budgets"][:, slot] = [0 if b is None else scopes.get((scope, b), 0) for b in category.brand]
        if demand.lists.size:
            listed = np.logical_and.accumulate(demand.lists != NO_PURCHASE, axis=1)
            ranked.append(demand.lists[listed].astype(np.int64) + start)
            lengths.append(listed.sum(axis=1))
            shoppers.append(demand.list_shoppers)
            end_list += len(listed)
        most = len(products) if rules.max_range is None else rules.max_range
        categories[c] = start, end, first_list, end_list, rules.min_range, most, 0, demand.logit_shoppers
        start, first_list = end, end_list
    # The margin lets three units at 0.10 fit a budget of 0.30 despite rounding.
    amounts = np.array([budget.amount for budget in budgets]) * (1 + 1e-11) + 1e-9
    list_starts = np.concatenate(lengths).cumsum()
    return Shelf(
        items,
        categories,
        np.concatenate(ranked),
        list_starts,
        np.concatenate(shoppers),
        amounts,
        amounts.copy(),
    )
