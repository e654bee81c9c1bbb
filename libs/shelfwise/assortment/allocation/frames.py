"""The frames that stores and products exchange in the rounds of `coordination.py`.

supply: product_id, units. A product that is absent is unlimited.

terms, a row for each store and limited product:
    store_id, product_id (text)
    quota (int)     most units that the store may take
    held (int)      units to start from: those of the last pass, or of the plan chosen
    price (float)   what the store is charged for a unit, as its worth elsewhere; 0 in the closing rounds
    moving (bool)   the product is oversubscribed, or another pass would use it better
    reserved (int)  optional: units of `reserve_ranges`, which the store's quota covers while it may need them
    ceded (int)     optional: 1 if the store let the product go, so that its drop counts against max_changes

bids, up to ten rows for each store and limited product, and more from a small store:
    store_id, product_id (text)
    units (int)      a quantity, from the minimum display up
    value (float)    what that quantity adds to the store's objective, over having none, less a
                     discount for being far from `held`
    held (int)       units in this pass
    required (int)   units that must_carry demands
    needed (int)     units that min_range or max_changes depends on
    plan (int)       0, or the number of a whole plan that takes `units` and is worth `value` in all
    plan_size (int)  rows in that plan
    pack (int)       the case pack
    reserved, ceded  as in the terms

A chain budget has rows in all three frames, under a product id that starts with BUDGET_ID. Its units are cents,
it has up to twenty bids from each store, and stores ignore its price.
"""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.problem import Budget
from shelfwise.errors import InputError

ROUNDS = 5
KEYS = {"store_id": "object", "product_id": "object"}
TERMS = KEYS | {"quota": "int64", "held": "int64", "price": "float64", "moving": "bool"}
TERMS |= {"reserved": "int64", "ceded": "int64"}
BIDS = KEYS | {"units": "int64", "value": "float64"}
BIDS |= dict.fromkeys(
    ["held", "required", "needed", "plan", "plan_size", "pack", "reserved", "ceded"], "int64"
)
BUDGET_ID = "__chain_budget__"
CENTS = 100
MOST_CENTS = 2**53  # beyond it a float skips whole cents


def opening_terms(store_ids: Sequence[str], supply: pd.DataFrame) -> pd.DataFrame:
    """The first round's terms: each store may take the whole supply."""
    quotas = pd.DataFrame(list(units_by_product(supply).items()), columns=["product_id", "quota"])
    terms = pd.DataFrame({"store_id": store_ids}).merge(quotas, how="cross")
    return terms.assign(held=0, price=0.0, moving=True, reserved=0, ceded=0).astype(TERMS)


def budget_supply(budgets: Sequence[Budget]) -> pd.DataFrame:
    """Rows of supply that stand for the chain's budgets: product_id, and units in cents."""
    by_id = budgets_by_id(budgets)
    cents = [int(min(round(budget.amount * CENTS, 4), MOST_CENTS)) for budget in by_id.values()]
    return pd.DataFrame({"product_id": np.array(list(by_id), object), "units": np.array(cents, np.int64)})


def budgets_by_id(budgets: Sequence[Budget]) -> dict[str, Budget]:
    """The tightest finite budget of each scope, in the order of its product id."""
    loosest_first = sorted((b for b in budgets if b.amount < np.inf), key=lambda b: -b.amount)
    return dict(sorted({BUDGET_ID + json.dumps([b.category, b.brand]): b for b in loosest_first}.items()))


def budget_of(product_id: str, cents: int) -> Budget | None:
    """The chain budget that a product id stands for, with this amount, or None for a real product."""
    if not str(product_id).startswith(BUDGET_ID):
        return None
    return Budget(cents / CENTS, *json.loads(product_id.removeprefix(BUDGET_ID)))


def in_cents(spending: FloatArray) -> IntArray:
    """The fewest cents that cover this spending, given the margin that the search has for rounding."""
    return np.ceil(spending * CENTS * (1 - 1e-11) - 1e-7).astype(np.int64)


def units_by_product(supply: pd.DataFrame) -> dict[str, int]:
    units = supply["units"].to_numpy(float)
    if supply["product_id"].duplicated().any() or not (np.isfinite(units) & (units >= 0)).all():
        raise InputError("supply: give each product one row, with zero or more units.")
    return dict(zip(supply["product_id"], map(int, units), strict=True))


def empty(columns: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: np.empty(0, dtype) for name, dtype in columns.items()})
