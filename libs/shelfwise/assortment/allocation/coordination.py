"""Stores share limited supply in a few rounds of two pure steps, one by store and one by product.

    terms = opening_terms(store_ids, supply)
    for round_number in range(1, ROUNDS + 1):
        allocation, bids = plan_store(problem, terms of that store, round_number)    # by store
        if round_number == ROUNDS: break
        terms = settle_supply(bids of some products, supply, round_number)           # by product
        if not terms.moving.any(): break

The last allocations made are the answer, and they fit the supply.

`frames.py` describes the supply, the terms and the bids. A chain budget takes part as one more product of the
supply: append `budget_supply(budgets)` to it, and pass the budgets to `plan_store`.

If a store is refused for want of supply or budget, put the units of `reserve_ranges` in the opening terms as
`reserved` and run the rounds again. No store that has a legal range by itself is then refused.

Only stores of up to SMALL products bid whole plans. Those count when every store in a batch has its plans
complete there, so settle a supply table of up to SMALL rows as one batch. Any batching is feasible.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.bids import reluctance_to_move, value_curves
from shelfwise.assortment.allocation.bound import with_bound
from shelfwise.assortment.allocation.frames import BIDS, ROUNDS, TERMS, budget_supply, empty, opening_terms
from shelfwise.assortment.allocation.problem import Budget, StoreAllocation, StoreProblem
from shelfwise.assortment.allocation.replanning import other_plans, replanned_curves, replanned_spending
from shelfwise.assortment.allocation.reservation import reserve_ranges
from shelfwise.assortment.allocation.search import search
from shelfwise.assortment.allocation.settlement import settle_supply
from shelfwise.assortment.allocation.share import Share
from shelfwise.assortment.allocation.spending import spending_curves, spending_levels
from shelfwise.errors import Infeasible

__all__ = [
    "BIDS",
    "ROUNDS",
    "SMALL",
    "TERMS",
    "ChainAllocation",
    "allocate_chain",
    "budget_supply",
    "opening_terms",
    "plan_store",
    "reserve_ranges",
    "settle_supply",
]

# A store with at most this many products bids whole plans, because each product's value depends too much on
# the others.
SMALL = 16
# Up to this many products, bids found by planning again are better than those from shadow prices.
REPLANNED = 24
# Chain budgets are few, so a larger store can plan again for them: up to this many products times budgets.
REPLANNED_SPENDING = 120


@dataclass(frozen=True)
class ChainAllocation:
    """Every store's allocation in the order of the problems, and the number of rounds that were run."""

    stores: list[StoreAllocation]
    rounds: int

    @property
    def value(self) -> float:
        return sum(store.value for store in self.stores)

    def to_frame(self) -> pd.DataFrame:
        """Return the rows of `StoreAllocation.to_frame` for all the stores."""
        return pd.concat([store.to_frame() for store in self.stores], ignore_index=True)


def plan_store(
    problem: StoreProblem,
    terms: pd.DataFrame,
    round_number: int,
    seed: int = 0,
    chain_budgets: Sequence[Budget] = (),
    bounded: bool = False,
) -> tuple[StoreAllocation, pd.DataFrame]:
    """Allocate one store within its terms, and bid for the next round (unless this is the last).

    The allocation has a finite `bound` only if it is to be `bounded`.
    """
    share = Share(problem, terms, chain_budgets)
    random = np.random.default_rng([seed, round_number, *problem.store_id.encode()])
    start = share.start() if round_number > 1 else None
    try:
        share.secure_range(round_number, random)
        allocation = search(share.problem, share.shelf, seed, start)
    except Infeasible as clash:
        if not share.budgets.size:
            raise
        raise Infeasible(
            f"{clash} The store's share of a chain budget counts as one of its budgets."
        ) from None
    if bounded:
        allocation = with_bound(allocation, share.problem, share.shelf)
    if round_number == ROUNDS or not len(share.ids):
        return allocation, empty(BIDS)

    claims = share.claims(round_number)
    rows, units, values = _curves(share, claims["needed"], round_number)
    plan = 0 * rows
    if len(share.shelf.items) <= SMALL:
        share.shelf.items["supply_price"] -= share.prices
        plans, worths = other_plans(share, random)
        rows, units = np.append(rows, np.tile(np.arange(len(share.ids)), len(plans))), np.append(units, plans)
        values = np.append(values, worths.repeat(len(share.ids)))
        plan = np.append(plan, 1 + np.arange(len(plans)).repeat(len(share.ids)))
    bids = {"store_id": problem.store_id, "product_id": share.ids[rows], "units": units, "value": values}
    bids |= {name: column[rows] for name, column in claims.items()}
    bids |= {"plan": plan, "plan_size": (plan > 0) * len(share.ids)}
    return allocation, pd.DataFrame({name: bids[name] for name in BIDS})


def _curves(share: Share, needed: IntArray, round_number: int) -> tuple[IntArray, IntArray, FloatArray]:
    """The points of every curve: their place in `share.ids`, their quantity and their value."""
    shelf, limited = share.shelf, share.products
    replanned = len(shelf.items) <= REPLANNED
    units, values = value_curves(shelf)
    levels = spending_levels(share, units[:, -1], needed[len(limited) :])
    by_budget = (
        replanned_spending(share, levels)
        if replanned or len(shelf.items) * len(levels) <= REPLANNED_SPENDING
        else spending_curves(share, levels, units, values, round_number)
    )
    if replanned:
        units, values = replanned_curves(shelf, limited, share.own_cap)
    else:
        values -= reluctance_to_move(shelf, units, values)
    values += share.prices[:, None] * units
    distinct = np.diff(units[limited], prepend=0) > 0
    parts = [(np.nonzero(distinct)[0], units[limited][distinct], values[limited][distinct])]
    parts += [
        (np.full(len(cents), len(limited) + b), cents, worths) for b, (cents, worths) in enumerate(by_budget)
    ]
    rows, quantities, worths = map(np.concatenate, zip(*parts, strict=True))
    return rows, quantities, worths


def allocate_chain(
    problems: Sequence[StoreProblem],
    supply: pd.DataFrame | None = None,
    seed: int = 0,
    budgets: Sequence[Budget] = (),
) -> ChainAllocation:
    """Choose every store's range and whole units, sharing limited supply and budgets among the stores.

    This runs the rounds that the module describes, in memory.

    Args:
        problems: One `StoreProblem` for each store.
        supply: product_id and units, for the whole chain. A product that is absent is unlimited, and so is
            every product by default.
        seed: Fixes the search's random moves.
        budgets: Caps on the spending of all stores together.

    Returns:
        A `ChainAllocation`, whose `stores` are in the order of `problems`. Its `to_frame` gives store_id,
        product_id, units, expected_demand, expected_sales and expected_revenue.

    Raises:
        InputError: `supply` repeats a product, or has units that are negative or not finite.
        Infeasible: No allocation obeys the rules within the supply and the budgets.

    >>> import numpy as np, pandas as pd
    >>> from shelfwise.assortment import CategoryProblem, DemandSettings, Rules, StoreProblem, fit_category
    >>> week = pd.DataFrame({"product_id": ["A", "B", None], "visits": [30, 10, 60], "units": [30, 10, 0]})
    >>> choices = pd.concat(week.assign(store_id="S1", week=w, customer_id=None) for w in range(-8, 0))
    >>> model = fit_category(choices, choices.dropna(subset="product_id"), week[:2], DemandSettings(model="logit"), 0)
    >>> demand = model.store_demand("S1", ["A", "B"], season_weeks=1)
    >>> price, cost, carried = np.array([20.0, 15.0]), np.array([10.0, 10.0]), np.array([True, True])
    >>> bags = CategoryProblem("Bags", demand, ["A", "B"], price, cost, [None, None], carried, Rules())
    >>> twins = [StoreProblem("S1", [bags]), StoreProblem("S2", [bags])]
    >>> plan = allocate_chain(twins, supply=pd.DataFrame({"product_id": ["A", "B"], "units": [40, 6]}))
    >>> plan.to_frame().groupby("product_id")["units"].sum().to_dict()
    {'A': 40, 'B': 6}
    """
    if supply is None:
        supply = pd.DataFrame(columns=["product_id", "units"])
    shared = pd.DataFrame(
        [*supply[["product_id", "units"]].values, *budget_supply(budgets).values],
        columns=["product_id", "units"],
    )
    terms = opening_terms([problem.store_id for problem in problems], shared)
    try:
        return _run_rounds(problems, terms, shared, seed, budgets)
    except Infeasible as refusal:
        try:
            reserved = reserve_ranges(problems, supply, budgets)
        except Infeasible:
            raise refusal from None  # it names a store or a product
    terms["reserved"] = terms.merge(reserved, on=["store_id", "product_id"], how="left")["units"].fillna(0)
    return _run_rounds(problems, terms.astype(TERMS), shared, seed, budgets)


def _run_rounds(
    problems: Sequence[StoreProblem],
    terms: pd.DataFrame,
    supply: pd.DataFrame,
    seed: int,
    budgets: Sequence[Budget],
) -> ChainAllocation:
    no_terms = empty(TERMS)
    for number in range(1, ROUNDS + 1):
        by_store = dict(iter(terms.groupby("store_id")))
        plans = [
            plan_store(p, by_store.get(p.store_id, no_terms), number, seed, budgets, True) for p in problems
        ]
        terms = settle_supply(pd.concat([empty(BIDS), *(bids for _, bids in plans)]), supply, number)
        if not terms["moving"].any():
            break
    return ChainAllocation([allocation for allocation, _ in plans], number)
