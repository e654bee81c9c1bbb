"""The step by product: turn the stores' bids into the next round's terms."""

import numpy as np
import pandas as pd

from shelfwise.arrays import IntArray
from shelfwise.assortment.allocation.auction import Bids, choose_plans, share_supply
from shelfwise.assortment.allocation.frames import (
    BUDGET_ID,
    CENTS,
    ROUNDS,
    TERMS,
    budget_of,
    empty,
    units_by_product,
)
from shelfwise.errors import Infeasible

# All products are reallocated at once, so stores that treated supply as free would oscillate between too much
# and too little. Early rounds therefore charge for it. The closing rounds do not, so that none is left
# unused.
CHARGED_ROUNDS = (2, 3)
CHARGED_SHARE = 0.7  # of the clearing price, so that a store's marginal units stay worth taking
_CLAIMS = ("held", "required", "needed", "reserved", "ceded", "pack")


def settle_supply(bids: pd.DataFrame, supply: pd.DataFrame, round_number: int) -> pd.DataFrame:
    """The next round's terms, from every store's bids for some products. Quotas add up to the supply, in whole packs.

    A store that gets no row for a product made no bid, and so cannot carry it anyway.
    """
    if bids.empty:
        return empty(TERMS)
    available = units_by_product(supply)
    if (by_plan := _settle_plans(bids, available, round_number)) is not None:
        return by_plan
    return _settle_products(bids[bids["plan"] == 0], available, round_number)


def _settle_plans(bids: pd.DataFrame, supply: dict[str, int], round_number: int) -> pd.DataFrame | None:
    """Terms from the best choice of whole plans, if every store has bid some and a choice fits."""
    if (plans := bids[bids["plan"] > 0]).empty:
        return None
    complete = plans.groupby(["store_id", "plan"])["units"].transform("size") == plans["plan_size"]
    if not complete.all() or plans["store_id"].nunique() < bids["store_id"].nunique():
        return None
    sent = plans[plans["plan"] == 1].groupby("product_id")["held"].sum()
    if round_number == 1 and (sent <= sent.index.map(supply)).all():
        return None
    if (chosen := choose_plans(plans, supply)) is None:
        return None
    by_product = chosen.groupby("product_id")["units"]
    pack = chosen.groupby("product_id")["pack"].transform("max")
    spare = (chosen["product_id"].map(supply) - by_product.transform("sum")) // pack
    takers = by_product.transform("size")
    quota = chosen["units"] + pack * (spare // takers + (by_product.cumcount() < spare % takers))
    ceded = chosen["ceded"] | (chosen["held"] > 0)  # a plan's drops are the store's own choice
    terms = chosen.assign(quota=quota, held=chosen["units"], price=0.0, moving=True, ceded=ceded)
    return terms[list(TERMS)].astype(TERMS).reset_index(drop=True)


def _settle_products(rows: pd.DataFrame, available: dict[str, int], round_number: int) -> pd.DataFrame:
    """Arrays are by point of a curve, by bid (a product in a store) or by product."""
    product, product_ids = pd.factorize(rows["product_id"].to_numpy(), sort=True)
    store, store_ids = pd.factorize(rows["store_id"].to_numpy(), sort=True)
    pair = product * len(store_ids) + store
    order = np.lexsort((rows["units"].to_numpy(), pair))
    starts = np.flatnonzero(np.diff(pair[order], prepend=-1, append=-1))
    leading = order[starts[:-1]]
    product, store = product[leading], store[leading]
    products = np.flatnonzero(np.diff(product, prepend=-1, append=-1))
    claims = {name: rows[name].to_numpy(np.int64)[leading] for name in _CLAIMS}
    supply = np.array([available[name] for name in product_ids], np.int64)
    floors = _floors(product_ids, products, claims, supply, round_number)

    # Everything is counted in packs, of a size that divides every store's.
    packs = np.gcd.reduceat(claims["pack"], products[:-1])
    pack, sizes = packs[product], np.diff(starts)
    held, units = claims["held"] // pack, rows["units"].to_numpy(np.int64)[order] // pack.repeat(sizes)
    values, holding = rows["value"].to_numpy(float)[order], held.repeat(sizes)
    # A store chose the quantity that it holds, so that quantity gets a positive value even if its bid is
    # negative.
    premium = np.maximum(-np.add.reduceat(np.where(units == holding, values, 0), starts[:-1]), 0) + 1e-5
    values = values + premium.repeat(sizes) * np.minimum(units, holding) / np.maximum(holding, 1)
    # In the last round, spare units would only lie idle with a store that neither holds nor wants the product.
    wanted = (held > 0) | (floors > 0) | (np.maximum.reduceat(values, starts[:-1]) > 0)
    bids = Bids(units, values, starts, products, wanted | (round_number < ROUNDS - 1))
    shares = share_supply(bids, floors // pack, held, supply // packs)

    fits = np.add.reduceat(held, products[:-1]) <= supply // packs
    content = fits & (round_number == 1)
    clearing_price = np.maximum.reduceat(shares.unmet, products[:-1]).clip(0) / packs
    price = CHARGED_SHARE * clearing_price * (~content & (round_number + 1 in CHARGED_ROUNDS))
    gains = np.maximum.reduceat(shares.gains, products[:-1]) > 1e-4
    moving = ~content & (~fits | gains | (round_number in CHARGED_ROUNDS))
    terms = {"store_id": store_ids[store], "product_id": product_ids[product]}
    terms |= {"quota": pack * shares.quotas, "held": pack * held}
    terms |= {"price": price[product], "moving": moving[product]}
    return pd.DataFrame(terms | {"reserved": claims["reserved"], "ceded": claims["ceded"]})


def _floors(
    product_ids: np.ndarray,
    products: IntArray,
    claims: dict[str, IntArray],
    supply: IntArray,
    round_number: int,
) -> IntArray:
    """(bid,) the units that each store gets whatever it bids. `products` (product + 1,) is where their bids start."""
    held, required, stores = claims["held"], claims["required"], np.diff(products)

    def total(units: IntArray) -> IntArray:
        return np.add.reduceat(units, products[:-1])

    for p in np.flatnonzero(total(required) > supply):
        raise _short_of(product_ids[p], required[products[p] : products[p + 1]], int(supply[p]))
    fits, closing = (total(held) <= supply).repeat(stores), round_number == ROUNDS - 1
    is_budget = np.array([str(name).startswith(BUDGET_ID) for name in product_ids]).repeat(stores)
    ranked = [
        claims["reserved"],
        claims["needed"] * (is_budget | (round_number > 1)),
        held * (closing | (fits & (round_number == 1))),
    ]
    floors = np.maximum.reduce([required, *ranked])
    # The order of priority reverses each round. Where claims conflict, the store that won last time then has
    # to look for another range.
    turn = -1 if round_number % 2 else 1
    for p in np.flatnonzero(total(floors) > supply):
        own = slice(products[p], products[p + 1])
        floors[own] = _in_turn(required[own], [claim[own] for claim in ranked], supply[p], turn)
    # Before the last round only unused units move, so that no store ends with less than it has planned for.
    return np.where(fits & closing, held, floors)


def _in_turn(required: IntArray, ranked: list[IntArray], supply: int, turn: int) -> IntArray:
    """(store,) what is required of one product, and then those claims that the supply still covers."""
    floors, left = required.copy(), supply - required.sum()
    for claim in ranked:
        for s in np.flatnonzero(claim > floors)[::turn]:
            if (more := claim[s] - floors[s]) <= left:
                floors[s], left = claim[s], left - more
    return floors


def _short_of(product: str, required: IntArray, supply: int) -> Infeasible:
    where = f"in {np.count_nonzero(required)} stores"
    if budget := budget_of(product, supply):
        return Infeasible(
            f"must_carry at min_display costs {required.sum() / CENTS:,.2f} {where}, but the "
            f"{budget.chain_name} is {budget.amount:,.2f}. Raise it or relax a rule."
        )
    return Infeasible(
        f"Product {product}: must_carry at min_display needs {required.sum()} units {where}, "
        f"but its supply is {supply}. Add supply or relax a rule."
    )
