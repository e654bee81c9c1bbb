"""The step by product: turn the stores' bids into the next round's terms."""

from itertools import pairwise

import numpy as np
import pandas as pd

from shelfwise.arrays import IntArray
from shelfwise.assortment.allocation.auction import Bid, choose_plans, clearing_price, share_supply
from shelfwise.assortment.allocation.frames import CENTS, ROUNDS, TERMS, budget_of, empty, units_by_product
from shelfwise.errors import Infeasible

# All products are reallocated at once, so stores that treated supply as free would oscillate between too much
# and too little. Early rounds therefore charge for it. The closing rounds do not, so that none is left
# unused.
CHARGED_ROUNDS = (2, 3)
CHARGED_SHARE = 0.7  # of the clearing price, so that a store's marginal units stay worth taking


def settle_supply(bids: pd.DataFrame, supply: pd.DataFrame, round_number: int) -> pd.DataFrame:
    """The next round's terms, from every store's bids for some products. Quotas add up to the supply, in whole packs.

    A store that gets no row for a product made no bid, and so cannot carry it anyway.
    """
    if bids.empty:
        return empty(TERMS)
    available = units_by_product(supply)
    if (by_plan := _settle_plans(bids, available, round_number)) is not None:
        return by_plan
    terms = []
    for product, rows in bids[bids["plan"] == 0].groupby("product_id", sort=True):
        rows = rows.sort_values(["store_id", "units"])
        terms.append(_settle_product(product, rows, available[product], round_number))
    return pd.concat(terms, ignore_index=True).astype(TERMS)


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
    pack = chosen.groupby("product_id")["pack"].transform("max")
    spare = (chosen["product_id"].map(supply) - by_product.transform("sum")) // pack
    takers = by_product.transform("size")
    quota = chosen["units"] + pack * (spare // takers + (by_product.cumcount() < spare % takers))
    ceded = chosen["ceded"] | (chosen["held"] > 0)  # a plan's drops are the store's own choice
    terms = chosen.assign(quota=quota, held=chosen["units"], price=0.0, moving=True, ceded=ceded)
    return terms[list(TERMS)].astype(TERMS).reset_index(drop=True)


def _settle_product(product: str, rows: pd.DataFrame, supply: int, round_number: int) -> pd.DataFrame:
    stores, firsts = np.unique(rows["store_id"].to_numpy(), return_index=True)
    # Everything is counted in packs, of a size that divides every store's.
    pack = int(np.gcd.reduce(rows["pack"].to_numpy()))
    claims = {
        name: rows[name].to_numpy()[firsts] for name in ("held", "required", "needed", "reserved", "ceded")
    }
    held, floors = claims["held"] // pack, _floors(product, claims, supply, round_number) // pack
    supply //= pack
    units, values = rows["units"].to_numpy() // pack, rows["value"].to_numpy()
    holding = rows["held"].to_numpy() // pack
    sizes = np.diff(firsts, append=len(rows))
    at_held = np.add.reduceat(np.where(units == holding, values, 0), firsts)
    # A store chose the quantity that it holds, so that quantity gets a positive value even if its bid is
    # negative.
    premium = np.maximum(-at_held, 0) + 1e-5
    values = values + premium.repeat(sizes) * np.minimum(units, holding) / np.maximum(holding, 1)
    bids = [Bid(units[a:b].tolist(), values[a:b].tolist()) for a, b in pairwise([*firsts, len(rows)])]
    fits = held.sum() <= supply
    quotas = share_supply(bids, floors.tolist(), supply)
    content = fits and round_number == 1
    charged = round_number + 1 in CHARGED_ROUNDS and not content
    price = CHARGED_SHARE * clearing_price(bids, quotas) / pack if charged else 0.0
    gains = any(b.value(q) > b.value(h) + 1e-4 for b, q, h in zip(bids, quotas, held.tolist(), strict=True))
    moving = not content and (not fits or gains or round_number in CHARGED_ROUNDS)
    terms = {"quota": pack * np.array(quotas), "held": pack * held, "price": price, "moving": moving}
    terms |= {"reserved": claims["reserved"], "ceded": claims["ceded"]}
    return pd.DataFrame({"store_id": stores, "product_id": product} | terms)


def _floors(product: str, claims: dict[str, IntArray], supply: int, round_number: int) -> IntArray:
    """(store,) the units that each gets whatever it bids."""
    held, required = claims["held"], claims["required"]
    budget = budget_of(product, supply)
    if required.sum() > supply:
        where = f"in {np.count_nonzero(required)} stores"
        raise Infeasible(
            f"must_carry at min_display costs {required.sum() / CENTS:,.2f} {where}, but the "
            f"{budget.chain_name} is {budget.amount:,.2f}. Raise it or relax a rule."
            if budget
            else f"Product {product}: must_carry at min_display needs {required.sum()} units {where}, "
            f"but its supply is {supply}. Add supply or relax a rule."
        )
    # Before the last round only unused units move, so that no store ends with less than it has planned for.
    fits = bool(held.sum() <= supply)
    if fits and round_number == ROUNDS - 1:
        return held
    floors = required.copy()
    ranked = [claims["reserved"]] + [claims["needed"]] * (round_number > 1 or budget is not None)
    ranked += [held] * (round_number == ROUNDS - 1 or (round_number == 1 and fits))
    # The order of priority reverses each round. Where claims conflict, the store that won last time then has
    # to look for another range.
    turn = -1 if round_number % 2 else 1
    left = supply - floors.sum()
    for claim in ranked:
        for s in np.flatnonzero(claim > floors)[::turn]:
            if (more := claim[s] - floors[s]) <= left:
                floors[s], left = claim[s], left - more
    return floors
