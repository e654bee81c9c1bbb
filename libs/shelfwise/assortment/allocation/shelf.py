"""A store's problem and the state of its search, laid out for compiled loops."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, StoreProblem
from shelfwise.assortment.demand import NO_PURCHASE

UNLIMITED = 10**12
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
    ],
    align=True,
)
CATEGORY = np.dtype(
    [(name, "i8") for name in ("start", "end", "first_list", "end_list", "fewest", "most", "size")]
    + [("classes", "i8"), ("first_weight", "i8"), ("logit_shoppers", "f8")]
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

    def span(self, c: int) -> slice:
        """The products of a category."""
        return slice(self.categories["start"][c], self.categories["end"][c])

    def allowed(self) -> BoolArray:
        """(product,) those whose cap leaves room for a display."""
        return self.items["cap"] >= self.items["display"]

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


def loyalty(category: CategoryProblem, doubt: FloatArray | float = 0.0) -> FloatArray:
    """(product,) each hurdle, signed to favour today's range. Its least size breaks ties."""
    return np.where(category.carried, 1, -1) * (1e-6 + category.rules.change_cost + doubt)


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
        part["loyalty"], part["carried"] = loyalty(category), category.carried
        part["loads"] = np.column_stack([category.spaces, np.where(category.carried, -1, 1)])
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
    shelf = Shelf(items, categories, *no_lists, amounts, amounts.copy(), np.zeros(0, np.float32))
    shelf.set_caps(items["cap"])
    limit_changes(problem, shelf)
    return shelf


def lay_out(problem: StoreProblem) -> Shelf:
    """An empty shelf for the problem, which holds only the draws that choose a plan."""
    shelf = lay_out_rules(problem)
    ranked, lengths, shoppers, weights = (
        [shelf.ranked],
        [shelf.list_starts],
        [shelf.shoppers],
        [shelf.weights],
    )
    lists = filled = 0
    for c, category in enumerate(problem.categories):
        demand, part, layout = category.demand.choosing, shelf.items[shelf.span(c)], shelf.categories[c]
        part["attraction"], part["per_choice"] = demand.attraction, demand.units_per_choice
        part["family"] = demand.classes.family if demand.classes else np.arange(len(part))
        layout["first_list"], layout["first_weight"] = lists, filled
        if demand.lists.size:
            listed = np.logical_and.accumulate(demand.lists != NO_PURCHASE, axis=1)
            ranked.append(demand.lists[listed].astype(np.int64) + layout["start"])
            lengths.append(listed.sum(axis=1))
            shoppers.append(demand.list_shoppers)
            lists += len(listed)
        layout["end_list"], layout["logit_shoppers"] = lists, demand.logit_shoppers
        if (classes := demand.classes) and len(part):
            layout["classes"] = classes.shoppers.size
            rows = [
                classes.shoppers.ravel() / len(classes.shoppers),
                classes.attraction.reshape(-1, len(part)).T,
            ]
            # The floor keeps single precision from its subnormal numbers, which are very slow.
            weights.append(np.maximum(np.vstack(rows, dtype=np.float32), 1e-12).ravel())
            filled += len(weights[-1])
            part["spread"] = category.spread
            part["usual"], part["shift_doubt"] = category.shifts
            guarded = ~part["carried"] & (category.rules.caution > 0)
            part["safety"] = category.rules.max_safety_stock * ~guarded
    return shelf._replace(
        ranked=np.concatenate(ranked),
        list_starts=np.concatenate(lengths).cumsum(),
        shoppers=np.concatenate(shoppers),
        weights=np.concatenate(weights),
    )
