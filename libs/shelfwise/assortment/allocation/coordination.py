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
    held (int)      units to start from: those of the last pass, or of the plan chosen
    price (float)   what the store is charged for a unit, as its worth elsewhere; 0 in the closing rounds
    moving (bool)   the product is oversubscribed, or another pass would use it better

bids, up to ten rows for each store and limited product, and more from a small store:
    store_id, product_id (text)
    units (int)      a quantity, from the minimum display up
    value (float)    what that quantity adds to the store's objective, over having none, less a
                     discount for being far from `held`
    held (int)       units in this pass
    required (int)   units that must_carry demands
    needed (int)     units that min_range depends on
    plan (int)       0, or the number of a whole plan that takes `units` and is worth `value` in all
    plan_size (int)  rows in that plan

Only stores of up to SMALL products bid whole plans. Those count when every store in a batch has its plans
complete there, so settle a supply table of up to SMALL products as one batch. Any batching is feasible.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, IntArray
from shelfwise.assortment.allocation.auction import Bid, choose_plans, clearing_price, share_supply
from shelfwise.assortment.allocation.bids import reluctance_to_move, value_curves
from shelfwise.assortment.allocation.feasibility import smallest_range
from shelfwise.assortment.allocation.problem import StoreAllocation, StoreProblem
from shelfwise.assortment.allocation.replanning import other_plans, replanned_curves
from shelfwise.assortment.allocation.search import search
from shelfwise.assortment.allocation.shelf import Shelf, lay_out
from shelfwise.errors import Infeasible, InputError

ROUNDS = 5
KEYS = {"store_id": "object", "product_id": "object"}
TERMS = KEYS | {"quota": "int64", "held": "int64", "price": "float64", "moving": "bool"}
BIDS = KEYS | {"units": "int64", "value": "float64"}
BIDS |= dict.fromkeys(["held", "required", "needed", "plan", "plan_size"], "int64")

# A store with at most this many products bids whole plans, because each product's value depends too much on
# the others.
SMALL = 16
# Up to this many products, bids found by planning again are better than those from shadow prices.
REPLANNED = 24
# All products are reallocated at once, so stores that treated supply as free would oscillate between too much
# and too little. Early rounds therefore charge for it. The closing rounds do not, so that none is left
# unused.
CHARGED_ROUNDS = (2, 3)
CHARGED_SHARE = 0.7  # of the clearing price, so that a store's marginal units stay worth taking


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


def opening_terms(store_ids: Sequence[str], supply: pd.DataFrame) -> pd.DataFrame:
    """The first round's terms: each store may take the whole supply."""
    quotas = pd.DataFrame(list(_units_by_product(supply).items()), columns=["product_id", "quota"])
    terms = pd.DataFrame({"store_id": store_ids}).merge(quotas, how="cross")
    return terms.assign(held=0, price=0.0, moving=True).astype(TERMS)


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
    prices = np.zeros(len(items))
    prices[limited] = terms["price"].to_numpy()[rows[limited]]
    items["supply_price"] += prices
    random = np.random.default_rng([seed, round_number, *problem.store_id.encode()])
    start = None
    if round_number > 1 and limited.size:
        start = np.concatenate([category.carried for category in problem.categories]) * items["display"]
        start[limited] = terms["held"].to_numpy()[rows[limited]]
        if round_number < ROUNDS:
            # What a store needs for min_range is reserved from the second round on. After that, a product
            # that it held but has no quota for was refused.
            _overdraw(problem, shelf, own_cap, (start > 0) & (round_number > 2), random)
    allocation = search(problem, shelf, seed, start)
    limited = limited[(own_cap >= items["display"])[limited]]
    if round_number == ROUNDS or not limited.size:
        return allocation, _empty(BIDS)

    # Among the ranges that obey the rules, report as needed the one that relies least on limited products.
    needed = smallest_range(problem, shelf, (rows >= 0) * np.where(items["offered"], 1.0, len(items)))
    if len(items) <= REPLANNED:
        units, values = replanned_curves(shelf, limited, own_cap)
    else:
        units, values = value_curves(shelf)
        values -= reluctance_to_move(shelf, units, values)
    units, values = units[limited], values[limited]
    distinct = np.diff(units, prepend=0) > 0
    j = limited[np.nonzero(distinct)[0]]
    units, values, plan = units[distinct], values[distinct] + prices[j] * units[distinct], 0 * j
    if len(items) <= SMALL:
        items["supply_price"] -= prices
        plans, worths = other_plans(shelf, limited, own_cap, random)
        j, units = np.append(j, np.tile(limited, len(plans))), np.append(units, plans)
        values = np.append(values, worths.repeat(len(limited)))
        plan = np.append(plan, 1 + np.arange(len(plans)).repeat(len(limited)))
    bids = {
        "store_id": problem.store_id,
        "product_id": products[j],
        "units": units,
        "value": values,
        "held": allocation.units[j],
        "required": (items["must"] * items["display"])[j],
        "needed": (needed * items["display"])[j],
        "plan": plan,
        "plan_size": (plan > 0) * len(limited),
    }
    return allocation, pd.DataFrame(bids)


def settle_supply(bids: pd.DataFrame, supply: pd.DataFrame, round_number: int) -> pd.DataFrame:
    """The next round's terms, from every store's bids for some products. Quotas add up to the supply.

    A store that gets no row for a product made no bid, and so cannot carry it anyway.
    """
    if bids.empty:
        return _empty(TERMS)
    available = _units_by_product(supply)
    if (by_plan := _settle_plans(bids, available, round_number)) is not None:
        return by_plan
    terms = []
    for product, rows in bids[bids["plan"] == 0].groupby("product_id", sort=True):
        rows = rows.sort_values(["store_id", "units"])
        terms.append(_settle_product(product, rows, available[product], round_number))
    return pd.concat(terms, ignore_index=True).astype(TERMS)


def allocate_chain(
    problems: Sequence[StoreProblem], supply: pd.DataFrame | None = None, seed: int = 0
) -> ChainAllocation:
    """Choose every store's range and whole units, sharing a limited supply among the stores.

    This runs the rounds that the module describes, in memory.

    Args:
        problems: One `StoreProblem` for each store.
        supply: product_id and units, for the whole chain. A product that is absent is unlimited, and so is
            every product by default.
        seed: Fixes the search's random moves.

    Returns:
        A `ChainAllocation`, whose `stores` are in the order of `problems`. Its `to_frame` gives store_id,
        product_id, units, expected_demand, expected_sales and expected_revenue.

    Raises:
        InputError: `supply` repeats a product, or has units that are negative or not finite.
        Infeasible: No allocation was found that obeys the rules within the supply.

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
    terms, no_terms = opening_terms([problem.store_id for problem in problems], supply), _empty(TERMS)
    for round_number in range(1, ROUNDS + 1):
        by_store = dict(iter(terms.groupby("store_id")))
        plans = [plan_store(p, by_store.get(p.store_id, no_terms), round_number, seed) for p in problems]
        terms = settle_supply(pd.concat([_empty(BIDS), *(bids for _, bids in plans)]), supply, round_number)
        if not terms["moving"].any():
            break
    return ChainAllocation([allocation for allocation, _ in plans], round_number)


def _settle_plans(bids: pd.DataFrame, supply: dict[str, int], round_number: int) -> pd.DataFrame | None:
    """Terms from the best choice of whole plans, if every store has bid some and a choice fits."""
    plans = bids[bids["plan"] > 0]
    complete = plans.groupby(["store_id", "plan"])["units"].transform("size") == plans["plan_size"]
    if not complete.all() or plans["store_id"].nunique() < bids["store_id"].nunique():
        return None
    sent = plans[plans["plan"] == 1].groupby("product_id")["held"].sum()
    if round_number == 1 and (sent <= sent.index.map(supply)).all():
        return None
    if (chosen := choose_plans(plans, supply)) is None:
        return None
    by_product = chosen.groupby("product_id")["units"]
    spare = chosen["product_id"].map(supply) - by_product.transform("sum")
    takers = by_product.transform("size")
    quota = chosen["units"] + spare // takers + (by_product.cumcount() < spare % takers)
    terms = chosen.assign(quota=quota, held=chosen["units"], price=0.0, moving=True)
    return terms[list(TERMS)].astype(TERMS).reset_index(drop=True)


def _settle_product(product: str, rows: pd.DataFrame, supply: int, round_number: int) -> pd.DataFrame:
    stores, firsts = np.unique(rows["store_id"].to_numpy(), return_index=True)
    held, required, needed = (rows[name].to_numpy()[firsts] for name in ("held", "required", "needed"))
    if required.sum() > supply:
        raise Infeasible(
            f"Product {product}: must_carry at min_display needs {required.sum()} units in "
            f"{np.count_nonzero(required)} stores, but its supply is {supply}. Add supply or relax a rule."
        )
    # Before the last round, what each store holds is reserved and only unused units move, so that no store
    # ends with less than it has planned for.
    claims = [needed] * (round_number > 1) + [held] * (round_number == ROUNDS - 1)
    reserved = required.copy()
    # The order of priority reverses each round. Where claims conflict, the store that won last time then has
    # to look for another range.
    turn = -1 if round_number % 2 else 1
    for claim in claims:
        for s in np.flatnonzero(claim > reserved)[::turn]:
            if claim[s] - reserved[s] <= supply - reserved.sum():
                reserved[s] = claim[s]
    units, values = rows["units"].to_numpy(), rows["value"].to_numpy()
    holding = rows["held"].to_numpy()
    sizes = np.diff(firsts, append=len(rows))
    at_held = np.add.reduceat(np.where(units == holding, values, 0), firsts)
    # A store chose the quantity that it holds, so that quantity gets a positive value even if its bid is
    # negative.
    premium = np.maximum(-at_held, 0) + 1e-5
    values = values + premium.repeat(sizes) * np.minimum(units, holding) / np.maximum(holding, 1)
    bids = [Bid(units[a:b].tolist(), values[a:b].tolist()) for a, b in pairwise([*firsts, len(rows)])]
    fits = held.sum() <= supply
    if fits and round_number == 1:  # every store has all that it wants
        reserved = held
    quotas = share_supply(bids, reserved.tolist(), supply)
    content = fits and round_number == 1
    charged = round_number + 1 in CHARGED_ROUNDS and not content
    price = CHARGED_SHARE * clearing_price(bids, quotas) if charged else 0.0
    gains = any(b.value(q) > b.value(h) + 1e-4 for b, q, h in zip(bids, quotas, held.tolist(), strict=True))
    moving = not content and (not fits or gains or round_number in CHARGED_ROUNDS)
    terms = {"quota": quotas, "held": held, "price": price, "moving": moving}
    return pd.DataFrame({"store_id": stores, "product_id": product} | terms)


def _overdraw(
    problem: StoreProblem, shelf: Shelf, own_cap: IntArray, refused: BoolArray, random: np.random.Generator
) -> None:
    """Raise as few quotas as possible, if they leave no range that obeys the rules.

    The next round reserves those units for the store if the supply allows.
    """
    items = shelf.items
    try:
        smallest_range(problem, shelf)
    except Infeasible:
        quota = items["cap"].copy()
        items["cap"] = own_cap
        # Random weights keep the stores from all choosing the same product.
        reluctance = random.uniform(1, 2, len(items)) + refused
        needed = smallest_range(problem, shelf, (quota < items["display"]) * reluctance)
        items["cap"] = np.maximum(quota, needed * items["display"])


def _units_by_product(supply: pd.DataFrame) -> dict[str, int]:
    units = supply["units"].to_numpy(float)
    if supply["product_id"].duplicated().any() or not (np.isfinite(units) & (units >= 0)).all():
        raise InputError("supply: give each product one row, with zero or more units.")
    return dict(zip(supply["product_id"], map(int, units), strict=True))


def _empty(columns: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, dtype) for name, dtype in columns.items()})
