"""One store under a round's terms: its share of the limited products and of the chain's budgets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.allocation.feasibility import smallest_range
from shelfwise.assortment.allocation.frames import CENTS, ROUNDS, budgets_by_id, in_cents
from shelfwise.assortment.allocation.layout import lay_out
from shelfwise.assortment.allocation.problem import Budget, StoreProblem
from shelfwise.assortment.allocation.shelf import budget_numbers, limit_changes, with_margin
from shelfwise.errors import Infeasible, InputError


class Share:
    """A store's shelf within its quotas.

    Attributes:
        problem: The store's problem, with its quota of each chain budget as one more budget.
        own_cap: (product,) the caps without the terms.
        own_amounts: (budget,) the shelf's amounts without the terms.
        prices: (product,) what the terms charge for a unit.
        products: The limited products that the store could carry, as places on the shelf.
        budgets: The chain budgets that it could spend from, as places on the shelf.
        ids: The product ids of `products` and then of `budgets`. The store bids for these.
    """

    def __init__(self, problem: StoreProblem, terms: pd.DataFrame, chain_budgets: Sequence[Budget]) -> None:
        self._terms, self._rows = terms, pd.Index(terms["product_id"])
        product_ids = np.array(problem.product_ids, dtype=object)
        chain = budgets_touching(problem, chain_budgets)
        if missing := [budget for name, budget in chain.items() if name not in self._rows]:
            raise InputError(
                f"Store {problem.store_id}: the terms have no row for the {missing[0].chain_name}. "
                "Append budget_supply to the supply."
            )
        cents = self._read("quota", self._rows.get_indexer(list(chain)))
        quotas = [replace(budget, amount=c / CENTS) for budget, c in zip(chain.values(), cents, strict=True)]
        self.problem = replace(problem, budgets=[*problem.budgets, *quotas]) if quotas else problem
        self.shelf = shelf = lay_out(self.problem)
        numbers = budget_numbers(self.problem)
        self.budgets = np.array([numbers[b.category, b.brand] for b in quotas], np.int64)
        self.own_cap, self.own_amounts = shelf.items["cap"].copy(), shelf.amounts.copy()
        for b, budget in zip(self.budgets, chain.values(), strict=True):
            own = [
                o.amount for o in problem.budgets if (o.category, o.brand) == (budget.category, budget.brand)
            ]
            self.own_amounts[b] = with_margin(min([budget.amount, *own]))

        places = self._rows.get_indexer(product_ids)
        self._limited = places >= 0
        self.products = np.flatnonzero(self._limited & shelf.allowed())
        self.ids = np.array([*product_ids[self.products], *chain], dtype=object)
        quota = self._read("quota", places).astype(np.int64)
        shelf.set_caps(np.where(self._limited, np.minimum(self.own_cap, quota), self.own_cap))
        self.prices = self._read("price", places)
        shelf.items["supply_price"] += self.prices
        self._held = self._read("held", places).astype(np.int64)
        self._ceded = self._read("ceded", places) > 0
        limit_changes(problem, shelf, self._ceded)

    def start(self) -> IntArray | None:
        """(product,) the quantities to search from: those held, and otherwise today's displays."""
        items = self.shelf.items
        return (
            np.where(self._limited, self._held, items["carried"] * items["display"])
            if self._limited.any()
            else None
        )

    def use(self, units: IntArray) -> IntArray:
        """What these quantities take of each of `ids`."""
        return np.append(units[self.products], in_cents(self.shelf.spending(units)[self.budgets]))

    def secure_range(self, round_number: int, random: np.random.Generator) -> None:
        """Raise as few quotas as possible, if they leave no range that obeys the rules.

        The next round reserves what was overdrawn if the supply allows. In the last round nothing can be
        overdrawn, but any quota below a display excuses a drop.
        """
        shelf, items = self.shelf, self.shelf.items
        if round_number == 1 or not len(self.ids):
            return
        try:
            smallest_range(self.problem, shelf)
        except Infeasible:
            if round_number == ROUNDS:
                limit_changes(self.problem, shelf)
                return
            quota, amounts, lacking = items["cap"].copy(), shelf.amounts.copy(), ~shelf.allowed()
            items["cap"] = self.own_cap
            shelf.set_amounts(self.own_amounts)
            # What a store needs is reserved from the second round on. After that, a product that it held but has
            # no quota for was refused. Random weights keep the stores from all choosing the same product.
            reluctance = random.uniform(1, 2, len(items)) + ((self._held > 0) & (round_number > 2))
            displays = (
                smallest_range(self.problem, shelf, lacking * reluctance + self._outlay()) * items["display"]
            )
            items["cap"] = np.maximum(quota, displays)
            shelf.set_amounts(
                np.maximum(amounts, np.minimum(with_margin(shelf.spending(displays)), self.own_amounts))
            )

    def claims(self, round_number: int) -> dict[str, IntArray]:
        """The columns of the bids that hold one number for each of `ids`, for the plan on the shelf."""
        shelf, items, outlay = self.shelf, self.shelf.items, self._outlay()
        # Among the ranges that obey the rules, report as needed the one that relies least on what is shared.
        reluctance = (self._limited | (outlay > 0)) * np.where(items["offered"], 1.0, len(items)) + outlay
        needed = smallest_range(self.problem, shelf, reluctance)
        ceded = items["carried"] & (shelf.allowed() | self._ceded) & ~(needed & (round_number > 1))
        return {
            "held": self.use(items["units"]),
            "required": self.use(items["must"] * items["display"]),
            "needed": self.use(needed * items["display"]),
            "pack": self._by_id(items["pack"], 1),
            "reserved": self._read("reserved", self._rows.get_indexer(self.ids)).astype(np.int64),
            "ceded": self._by_id(ceded, 0),
        }

    def _outlay(self) -> FloatArray:
        """(product,) what each display takes from the chain's budgets, on a scale from 0 to 1."""
        items = self.shelf.items
        outlay = np.isin(items["budgets"], self.budgets).sum(axis=1) * items["display"] * items["cost"]
        return outlay / max(outlay.max(), 1e-9)

    def _by_id(self, by_product: IntArray | BoolArray, for_budgets: int) -> IntArray:
        return np.append(by_product[self.products], np.full(len(self.budgets), for_budgets)).astype(np.int64)

    def _read(self, column: str, places: IntArray) -> FloatArray:
        """A column of the terms at some of its rows. Row -1 reads as 0."""
        if column not in self._terms or not len(places):
            return np.zeros(len(places))
        return np.append(self._terms[column].to_numpy(float, na_value=0), 0)[places]


def budgets_touching(problem: StoreProblem, chain_budgets: Sequence[Budget]) -> dict[str, Budget]:
    """The chain budgets that cover some product of the store, by product id."""
    scopes = {
        (c, b) for part in problem.categories for c in (None, part.category) for b in {None, *part.brand}
    }
    return {name: b for name, b in budgets_by_id(chain_budgets).items() if (b.category, b.brand) in scopes}
