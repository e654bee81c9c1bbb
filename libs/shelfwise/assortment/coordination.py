"""Stores share limited supply in a few rounds of two pure steps, one by store and one by product.

    terms = opening_terms(store_ids, supply)
    for round_number in range(1, ROUNDS + 1):
        allocation, bids = plan_store(problem, terms of that store, round_number)    # by store
        if round_number == ROUNDS: break
        terms = settle_supply(bids of some products, supply, round_number)           # by product
        if not terms.moving.any(): break

The last allocations made are the answer, and they fit the supply.

supply: product_id, units. A product that is absent is unlimited.

terms, a row for each store and limited product:
    store_id, product_id (text)
    quota (int)     most units that the store may take
    held (int)      its units in the last pass
    moving (bool)   the product is oversubscribed, or another pass would use it better

bids, up to ten rows for each store and limited product:
    store_id, product_id (text)
    units (int)     a quantity, from the minimum display up
    value (float)   what that quantity adds to the store's objective, over having none
    held (int)      units in this pass
    required (int)  units that must_carry demands
    needed (int)    units that min_range depends on
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from shelfwise.arrays import IntArray
from shelfwise.assortment.allocation import search
from shelfwise.assortment.allocation_auction import Bid, share_supply
from shelfwise.assortment.allocation_bids import value_curves
from shelfwise.assortment.allocation_feasibility import smallest_range
from shelfwise.assortment.allocation_shelf import Shelf, lay_out
from shelfwise.assortment.problem import StoreAllocation, StoreProblem
from shelfwise.errors import Infeasible, InputError

ROUNDS = 5
KEYS = {"store_id": "object", "product_id": "object"}
TERMS = KEYS | {"quota": "int64", "held": "int64", "moving": "bool"}
BIDS = KEYS | {"units": "int64", "value": "float64", "held": "int64", "required": "int64", "needed": "int64"}

# By round, the premium on units that a store holds. All products move at once, and would overshoot.
INCUMBENCY = {1: 0.0, 2: 0.05, 3: 0.2}
WORTH_A_PASS = 1e-3  # share of a product's value


@dataclass(frozen=True)
class ChainAllocation:
    """Every store's allocation, in the order of the problems."""

    stores: list[StoreAllocation]
    rounds: int

    @property
    def value(self) -> float:
        return sum(store.value for store in self.stores)

    def to_frame(self) -> pd.DataFrame:
        return pd.concat([store.to_frame() for store in self.stores], ignore_index=True)


def opening_terms(store_ids: Sequence[str], supply: pd.DataFrame) -> pd.DataFrame:
    """The first round's terms: each store may take the whole supply."""
    quotas = pd.DataFrame(list(_units_by_product(supply).items()), columns=["product_id", "quota"])
    terms = pd.DataFrame({"store_id": store_ids}).merge(quotas, how="cross")
    return terms.assign(held=0, moving=True).astype(TERMS)


def plan_store(
    problem: StoreProblem, terms: pd.DataFrame, round_number: int, seed: int = 0
) -> tuple[StoreAllocation, pd.DataFrame]:
    """Allocate one store within its terms, and bid for the next round (unless this is the last)."""
    products = np.array(problem.product_ids, dtype=object)
    rows = pd.Index(terms["product_id"]).get_indexer(products)
    limited = np.flatnonzero(rows >= 0)
    shelf = lay_out(problem)
    items, own_cap = shelf.items, shelf.items["cap"].copy()
    items["cap"][limited] = np.minimum(own_cap[limited], terms["quota"].to_numpy()[rows[limited]])
    if 1 < round_number < ROUNDS:
        _overdraw(problem, shelf, own_cap, seed + round_number)
    start = None
    if round_number > 1 and limited.size:
        start = np.concatenate([category.carried for category in problem.categories]) * items["display"]
        start[limited] = terms["held"].to_numpy()[rows[limited]]
    allocation = search(problem, shelf, seed, start)
    limited = limited[(own_cap >= items["display"])[limited]]
    if round_number == ROUNDS or not limited.size:
        return allocation, _empty(BIDS)

    # Of the ranges that obey the rules, depend on the one that asks least of the supply.
    needed = smallest_range(problem, shelf, (rows >= 0) * np.where(items["offered"], 1.0, len(items)))
    units, values = value_curves(shelf, limited, seed)
    distinct = np.diff(units, prepend=0) > 0
    j = limited[np.nonzero(distinct)[0]]
    bids = {
        "store_id": problem.store_id,
        "product_id": products[j],
        "units": units[distinct],
        "value": values[distinct],
        "held": allocation.units[j],
        "required": (items["must"] * items["display"])[j],
        "needed": (needed * items["display"])[j],
    }
    return allocation, pd.DataFrame(bids)


def settle_supply(bids: pd.DataFrame, supply: pd.DataFrame, round_number: int) -> pd.DataFrame:
    """The next round's terms, from every store's bids for some products. Quotas add up to the supply.

    A store that gets no row for a product made no bid, and so cannot carry it anyway.
    """
    if bids.empty:
        return _empty(TERMS)
    available = _units_by_product(supply)
    terms = []
    for product, rows in bids.groupby("product_id", sort=True):
        rows = rows.sort_values(["store_id", "units"])
        terms.append(_settle_product(product, rows, available[product], round_number))
    return pd.concat(terms, ignore_index=True).astype(TERMS)


def allocate_chain(
    problems: Sequence[StoreProblem], supply: pd.DataFrame | None = None, seed: int = 0
) -> ChainAllocation:
    """Run the rounds in memory."""
    if supply is None:
        supply = pd.DataFrame(columns=["product_id", "units"])
    terms, no_terms = opening_terms([problem.store_id for problem in problems], supply), _empty(TERMS)
    for round_number in range(1, ROUNDS + 1):
        by_store = dict(iter(terms.groupby("store_id")))
        plans = [plan_store(p, by_store.get(p.store_id, no_terms), round_number, seed) for p in problems]
        terms = settle_supply(pd.concat([_empty(BIDS), *(bids for _, bids in plans)]), supply, round_number)
        if not terms["moving"].any():
            break
    return ChainAllocation([allocation for allocation, _ in plans], round_number)


def _settle_product(product: str, rows: pd.DataFrame, supply: int, round_number: int) -> pd.DataFrame:
    stores, firsts = np.unique(rows["store_id"].to_numpy(), return_index=True)
    held, required, needed = (rows[name].to_numpy()[firsts] for name in ("held", "required", "needed"))
    if required.sum() > supply:
        raise Infeasible(
            f"Product {product}: must_carry at min_display needs {required.sum()} units in "
            f"{np.count_nonzero(required)} stores, but its supply is {supply}. Add supply or relax a rule."
        )
    # The last round only hands on what is unused, so that no store ends with less than it has planned for.
    claims = [needed] * (round_number > 1) + [held] * (round_number == ROUNDS - 1)
    reserved = required.copy()
    for claim in claims:
        for s in np.flatnonzero(claim > reserved):
            if claim[s] - reserved[s] <= supply - reserved.sum():
                reserved[s] = claim[s]
    units, values = rows["units"].to_numpy(), rows["value"].to_numpy()
    holding = rows["held"].to_numpy()
    sizes = np.diff(firsts, append=len(rows))
    at_held = np.add.reduceat(np.where(units == holding, values, 0), firsts)
    # A store chose what it holds, so that is worth something to it even where the estimate says not.
    premium = np.maximum(-at_held, 0) + INCUMBENCY.get(round_number, 0.0) * np.abs(at_held) + 1e-5
    values = values + premium.repeat(sizes) * np.minimum(units, holding) / np.maximum(holding, 1)
    bids = [Bid(units[a:b].tolist(), values[a:b].tolist()) for a, b in pairwise([*firsts, len(rows)])]
    fits = held.sum() <= supply
    if fits and round_number == 1:  # every store has all that it wants
        reserved = held
    quotas = share_supply(bids, reserved.tolist(), supply)
    before = sum(map(Bid.value, bids, held.tolist()))
    gains = sum(
        max(0.0, b.value(q) - b.value(h)) for b, q, h in zip(bids, quotas, held.tolist(), strict=True)
    )
    improves = round_number > 1 and gains > WORTH_A_PASS * abs(before) + 1e-4
    return pd.DataFrame(
        {
            "store_id": stores,
            "product_id": product,
            "quota": quotas,
            "held": held,
            "moving": improves or not fits,
        }
    )


def _overdraw(problem: StoreProblem, shelf: Shelf, own_cap: IntArray, seed: int) -> None:
    """If the quotas leave no legal range, exceed as few as possible; the next round serves those first."""
    items = shelf.items
    try:
        smallest_range(problem, shelf)
    except Infeasible:
        quota = items["cap"].copy()
        items["cap"] = own_cap
        # Chance keeps stores from all turning to the same product.
        random = np.random.default_rng([seed, *problem.store_id.encode()])
        needed = smallest_range(problem, shelf, (quota < items["display"]) * random.uniform(1, 2, len(items)))
        items["cap"] = np.maximum(quota, needed * items["display"])


def _units_by_product(supply: pd.DataFrame) -> dict[str, int]:
    units = supply["units"].to_numpy(float)
    if supply["product_id"].duplicated().any() or not (np.isfinite(units) & (units >= 0)).all():
        raise InputError("supply: give each product one row, with zero or more units.")
    return dict(zip(supply["product_id"], map(int, units), strict=True))


def _empty(columns: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, dtype) for name, dtype in columns.items()})
