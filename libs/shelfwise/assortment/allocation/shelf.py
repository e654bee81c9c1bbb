"""A store's problem and the state of its search, laid out for compiled loops."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.allocation.problem import Budget, StoreProblem

UNLIMITED = 10**12
# With more products than this, each is so small a part of the budgets that shadow prices alone come close to the best.
LARGE_STORE = 200
Records = NDArray[Any]

ITEM = np.dtype(
    [
        ("reward", "f8"),
        ("leftover", "f8"),  # cost of an unsold unit
        ("cost", "f8"),
        ("supply_price", "f8"),
        ("loyalty", "f8"),  # the hurdle for a change: a bonus if it is carried today, a penalty if not
        ("spread", "f8"),  # of its demand over the draws, as standard deviation over mean
        ("usual", "f8"),  # its demand beside today's range
        ("shift_doubt", "f8"),  # the spread of what the other products' drops add to that
        ("loads", "f8", (2,)),  # what carrying it adds to the category's space, and to its changes
        ("attraction", "f8"),
        ("per_choice", "f8"),
        ("family", "i8"),  # numbered within the category
        ("pack", "i8"),  # `display`, `cap` and `units` are multiples of it
        ("display", "i8"),
        ("cap", "i8"),  # most units; below `display`, the product cannot be carried
        ("category", "i8"),
        ("budgets", "i8", (4,)),  # store, category, brand, brand in category; 0 stands for none
        ("prices", "f8", (4,)),  # state: those budgets' shadow prices
        ("rent", "f8"),  # state: the shadow price of its loads
        ("charge", "f8"),  # state: the budgets' shadow price of a unit
        ("demand", "f8"),  # state
        ("units", "i8"),  # state
        ("offered", "?"),  # state
        ("must", "?"),
        ("stochastic", "?"),
        ("carried", "?"),  # today
        ("safety", "f8"),  # the most that its spread may add to its quantity, as a share of demand
        # What `newsvendor.py` last worked out, and from what
        *[(name, "f8") for name in ("chance", "quantile", "last_spread", "sigma")],
        *[(name, "f8", (2,)) for name in ("tried_units", "tried_demand", "tried_spread", "tried_sales")],
    ],
    align=True,
)
CATEGORY = np.dtype(
    [(name, "i8") for name in ("start", "end", "first_list", "end_list", "fewest", "most", "size")]
    + [("classes", "i8"), ("draws", "i8"), ("first_weight", "i8"), ("logit_shoppers", "f8")]
    + [("limits", "f8", (2,)), ("used", "f8", (2,))]  # of the items' loads; `used` is state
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
    # For each category with classes, end to end: shoppers (class,), then attractions (product, class). The
    # classes of all the choosing draws stand side by side, with their shoppers divided by the number of draws.
    weights: NDArray[np.float32]
    surprise: FloatArray  # (draw, product) the factors on the classes' choices

    def span(self, c: int) -> slice:
        """The products of a category."""
        return slice(self.categories["start"][c], self.categories["end"][c])

    def allowed(self) -> BoolArray:
        """(product,) those whose cap leaves room for a display."""
        return self.items["cap"] >= self.items["display"]

    def by_product(self, by_category: Any) -> np.ndarray:
        """(product,) each one's category's value."""
        return np.asarray(by_category)[self.items["category"]]

    def is_large(self) -> bool:
        return len(self.items) > LARGE_STORE

    def crowded(self) -> list[int]:
        """The categories that limit space or changes."""
        return np.flatnonzero(np.isfinite(self.categories["limits"]).any(axis=1)).tolist()

    def loads(self, span: slice) -> FloatArray:
        """(2, product) the space and the changes that carrying each product adds."""
        return self.items["loads"][span].T

    def room(self) -> FloatArray:
        """(category, 2) the space and the changes that are left."""
        return self.categories["limits"] - self.categories["used"]

    def spending(self, units: IntArray) -> FloatArray:
        """(budget,) what these quantities take from each."""
        outlay = units * self.items["cost"]
        return np.bincount(self.items["budgets"].ravel(), outlay.repeat(4), len(self.amounts)).astype(float)

    def set_caps(self, caps: IntArray) -> None:
        self.items["cap"] = caps - caps % self.items["pack"]

    def set_amounts(self, amounts: FloatArray) -> None:
        self.amounts[:] = amounts
        self.slack[:] = amounts - self.spending(self.items["units"])


def tightest_budgets(problem: StoreProblem) -> list[Budget]:
    """List the tightest budget of each scope in the shelf's order, after an unlimited one that means "no budget"."""
    loosest_first = sorted(problem.budgets, key=lambda b: (-b.amount, b.name))
    return [Budget(np.inf), *{(b.category, b.brand): b for b in loosest_first if b.amount < np.inf}.values()]


def budget_numbers(problem: StoreProblem) -> dict[tuple[str | None, str | None], int]:
    """The place on the shelf of the budget for each category and brand."""
    return {(budget.category, budget.brand): b for b, budget in enumerate(tightest_budgets(problem)) if b}


def with_margin(limit: Any) -> Any:
    """A limit so widened that three units at 0.10 fit 0.30 despite rounding."""
    return limit * (1 + 1e-11) + 1e-9


def loyalty(carried: BoolArray, hurdle: FloatArray | float) -> FloatArray:
    """(product,) each hurdle, signed to favour today's range. Its least size breaks ties."""
    return np.where(carried, 1, -1) * (1e-6 + hurdle)


def limit_changes(problem: StoreProblem, shelf: Shelf, ceded: BoolArray | None = None) -> None:
    """Allow each category `max_changes`, and the changes that its rules and its present caps force.

    The caps of `ceded` products, which the store gave up by its own choice, excuse nothing.
    """
    allowed = shelf.allowed() if ceded is None else shelf.allowed() | ceded
    for c, category in enumerate(problem.categories):
        if (changes := category.rules.max_changes) is not None:
            forced = _forced_changes(shelf, c, allowed)
            # An introduction has a load of 1 and a product kept has -1, so today's range starts below zero.
            shelf.categories["limits"][c, 1] = changes + forced - np.sum(category.carried)


def _forced_changes(shelf: Shelf, c: int, allowed: BoolArray) -> int:
    items, category = shelf.items[shelf.span(c)], shelf.categories[c]
    nearest = items["must"] | (items["carried"] & allowed[shelf.span(c)])
    size = nearest.sum()
    return int(
        np.sum(nearest != items["carried"]) + max(category["fewest"] - size, size - category["most"], 0)
    )


def lay_out_rules(problem: StoreProblem) -> Shelf:
    """An empty shelf with the problem's rules, prices and budgets, but no demand."""
    budgets = tightest_budgets(problem)
    scopes = budget_numbers(problem)
    items = np.zeros(len(problem.product_ids), ITEM)
    categories = np.zeros(len(problem.categories), CATEGORY)
    end = 0
    for c, category in enumerate(problem.categories):
        rules, products = category.rules, category.product_ids
        start, end = end, end + len(products)
        must, never = set(rules.must_carry), set(rules.never_carry)
        part = items[start:end]
        part["reward"], part["cost"] = category.reward, category.cost
        part["leftover"] = rules.leftover_cost * category.cost
        part["supply_price"] = [problem.supply_price.get(p, 0.0) for p in products]
        part["loyalty"], part["carried"] = loyalty(category.carried, rules.change_cost), category.carried
        part["loads"][:, 0], part["loads"][:, 1] = category.spaces, np.where(category.carried, -1, 1)
        part["pack"], part["display"], part["category"] = category.packs, category.display, c
        part["cap"] = [0 if p in never else problem.quota.get(p, UNLIMITED) for p in products]
        part["must"], part["stochastic"] = [p in must for p in products], rules.model == "stochastic"
        part["budgets"][:, :2] = scopes.get((None, None), 0), scopes.get((category.category, None), 0)
        for slot, scope in ((2, None), (3, category.category)):
            part["budgets"][:, slot] = [0 if b is None else scopes.get((scope, b), 0) for b in category.brand]
        layout = categories[c]
        layout["start"], layout["end"], layout["fewest"] = start, end, rules.min_range
        layout["most"] = len(products) if rules.max_range is None else rules.max_range
        layout["limits"] = np.inf if rules.max_space is None else with_margin(rules.max_space), np.inf
    amounts = with_margin(np.array([budget.amount for budget in budgets]))
    no_lists = np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0)
    shelf = Shelf(
        items,
        categories,
        *no_lists,
        amounts,
        amounts.copy(),
        np.zeros(0, np.float32),
        np.ones((1, len(items))),
    )
    shelf.set_caps(items["cap"])
    limit_changes(problem, shelf)
    return shelf
