"""The bids of a store with few products, found by planning it again under other quotas.

Shadow prices are accurate when there are many small alternative uses for the budget and for the places in a
range. A store with few products has few alternatives, so estimates from shadow prices can be far out.
"""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.bids import reluctance_to_move, value_curves
from shelfwise.assortment.allocation.legal import legal_units
from shelfwise.assortment.allocation.newsvendor import worth
from shelfwise.assortment.allocation.polish import polish, restock
from shelfwise.assortment.allocation.shelf import Shelf
from shelfwise.assortment.allocation.units import trim

PLANS = 120
PLAN_MOVES, POINT_MOVES = 50, 15
RELUCTANCE = 1 / 3  # the share of `reluctance_to_move` that is applied to replanned curves
# The share of the budgets' shadow price that money freed from one product may fail to earn elsewhere.
CROWDING = 0.25


def replanned_curves(shelf: Shelf, limited: IntArray, own_cap: IntArray) -> tuple[IntArray, FloatArray]:
    """Return `value_curves` minus penalties for moving, with each `limited` product valued by replanning."""
    items = shelf.items
    held, cap = items["units"].copy(), items["cap"].copy()
    units, values = value_curves(shelf)
    for j in limited.tolist():
        price, items["supply_price"][j] = items["supply_price"][j], 0.0
        quotas = np.minimum(np.append(0, units[j]), own_cap[j]).tolist()
        by_quota = {quota: _worth_with(shelf, held, j, quota) for quota in dict.fromkeys(quotas)}
        worths = np.array([by_quota[quota] for quota in quotas])
        items["supply_price"][j], items["cap"][j] = price, cap[j]
        if (legal := worths[np.isfinite(worths)]).size:
            # A quota is only an upper limit, so a larger one is never worth less.
            gains = np.maximum.accumulate(np.maximum(worths - legal[0], 0))
            values[j] = gains[1:] - price * units[j]
    restock(shelf, np.arange(len(items)), held)
    return units, values - RELUCTANCE * reluctance_to_move(shelf, units, values) - _crowding(
        shelf, limited, units
    )


def _worth_with(shelf: Shelf, held: IntArray, j: int, quota: int) -> float:
    """The store's worth when product `j` has this quota, or minus infinity if no legal plan is found."""
    items, everything = shelf.items, np.arange(len(shelf.items))
    items["cap"][j], must = quota, items["must"][j]
    if not _has_legal_range(shelf):
        return -np.inf
    # The search starts from the whole quota, even if that takes another product's place in the range.
    items["must"][j] = quota > 0
    start = legal_units(shelf, np.where(everything == j, quota, held))
    items["must"][j] = must
    restock(shelf, everything, start)
    if not (trim(shelf, everything, j) or trim(shelf, everything, -1)):
        return -np.inf
    return polish(shelf, everything, POINT_MOVES, 0)


def _crowding(shelf: Shelf, limited: IntArray, units: IntArray) -> FloatArray:
    """Return a penalty, (product, point), on giving up units whose budget would be spent on other scarce products.

    The store may lose those other products in the same round. Without the penalty each would look easy to
    replace with the others, and the store could lose them all.
    """
    items = shelf.items
    held, outlay = items["units"][:, None], items["units"] * items["cost"]
    scarce_share = outlay[limited].sum() / max(outlay.sum(), 1e-9)
    distance = (np.maximum(held - units, 0) ** 2 - held**2) / (2 * np.maximum(held, 1))
    return CROWDING * scarce_share * items["charge"][:, None] * distance


def _has_legal_range(shelf: Shelf) -> bool:
    """Whether the caps leave every must-carry product, and enough others for `min_range`."""
    items = shelf.items
    allowed = items["cap"] >= items["display"]
    sizes = np.bincount(items["category"], allowed, len(shelf.categories))
    return bool(allowed[items["must"]].all() and (sizes >= shelf.categories["fewest"]).all())


def other_plans(
    shelf: Shelf, limited: IntArray, own_cap: IntArray, random: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """This plan and others under random quotas: units (plan, limited product) and value (plan,)."""
    items, everything = shelf.items, np.arange(len(shelf.items))
    held, cap = items["units"].copy(), items["cap"].copy()
    most = value_curves(shelf)[0][:, -1] * 3 // 2 + 1
    plans = {tuple(held[limited]): sum(worth(item, item["units"], item["demand"]) for item in items)}
    for _ in range(PLANS):
        changed = random.permutation(limited)[: random.integers(1, max(len(limited), 2) + 1)]
        options = [
            0 * held,
            held - random.integers(1, 4) * items["pack"],
            held + random.integers(1, 4) * items["pack"],
            random.integers(most + 1),
        ]
        quotas = np.choose(random.choice(4, len(items), p=[0.25, 0.2, 0.15, 0.4]), options)
        items["cap"] = cap
        items["cap"][changed] = np.clip(quotas, items["must"] * items["display"], own_cap)[changed]
        shelf.set_caps(items["cap"])
        if not _has_legal_range(shelf):
            continue
        restock(shelf, everything, legal_units(shelf, held))
        if trim(shelf, everything, -1):
            value = polish(shelf, everything, PLAN_MOVES, int(random.integers(2**31)))
            units = tuple(items["units"][limited])
            plans[units] = max(value, plans.get(units, value))
    items["cap"] = cap
    restock(shelf, everything, held)
    return np.array(list(plans)), np.array(list(plans.values()))
