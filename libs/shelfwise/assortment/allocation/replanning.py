"""The bids of a store with few products, found by planning it again under other quotas.

Shadow prices are accurate when there are many small alternative uses for the budget and for the places in a
range. A store with few products has few alternatives, so estimates from shadow prices can be far out.
"""

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.allocation.bids import reluctance_to_move, value_curves
from shelfwise.assortment.allocation.frames import CENTS, in_cents
from shelfwise.assortment.allocation.legal import legal_units
from shelfwise.assortment.allocation.newsvendor import worth
from shelfwise.assortment.allocation.polish import polish, restock
from shelfwise.assortment.allocation.share import Share
from shelfwise.assortment.allocation.shelf import Shelf, with_margin
from shelfwise.assortment.allocation.spending import Curve, damped
from shelfwise.assortment.allocation.units import trim

PLANS = 120
PLAN_MOVES, POINT_MOVES, LEVEL_MOVES = 50, 15, 60
SPENDING_STIFFNESS = 0.03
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
    allowed = shelf.allowed()
    sizes = np.bincount(items["category"], allowed, len(shelf.categories))
    return bool(allowed[items["must"]].all() and (sizes >= shelf.categories["fewest"]).all())


def other_plans(share: Share, random: np.random.Generator) -> tuple[IntArray, FloatArray]:
    """This plan and others under random quotas: their use (plan, `share.ids`) and value (plan,)."""
    shelf, limited, own_cap = share.shelf, share.products, share.own_cap
    items, everything = shelf.items, np.arange(len(shelf.items))
    held, cap, amounts = items["units"].copy(), items["cap"].copy(), shelf.amounts.copy()
    most = value_curves(shelf)[0][:, -1] * 3 // 2 + 1
    plans = {tuple(share.use(held)): _worth(shelf)}
    for _ in range(PLANS * (2 if share.budgets.size else 1)):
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
        if share.budgets.size:
            shelf.set_amounts(_other_amounts(share, amounts, held, most, random))
            if random.random() < 0.4:
                items["cap"] = cap
        shelf.set_caps(items["cap"])
        if not _has_legal_range(shelf):
            continue
        restock(shelf, everything, legal_units(shelf, held))
        if trim(shelf, everything, -1):
            value = polish(shelf, everything, PLAN_MOVES, int(random.integers(2**31)))
            units = tuple(share.use(items["units"]))
            plans[units] = max(value, plans.get(units, value))
    items["cap"] = cap
    shelf.set_amounts(amounts)
    restock(shelf, everything, held)
    return np.array(list(plans)), np.array(list(plans.values()))


def _other_amounts(
    share: Share, amounts: FloatArray, held: IntArray, most: IntArray, random: np.random.Generator
) -> FloatArray:
    """(budget,) `amounts` with random quotas of the chain's budgets, mostly near what `held` spends."""
    shelf, b = share.shelf, share.budgets
    spent, top = shelf.spending(held)[b], shelf.spending(most)[b]
    options = [
        amounts[b],
        spent * random.lognormal(0, 0.2, len(b)),
        spent * random.uniform(0.1, 1.5),
        top * random.random(len(b)) ** 2,
    ]
    drawn = np.choose(random.choice(4, len(b), p=[0.15, 0.35, 0.3, 0.2]), options)
    amounts = amounts.copy()
    amounts[b] = np.minimum(with_margin(drawn), share.own_amounts[b])
    return amounts


def replanned_spending(share: Share, levels: list[IntArray]) -> list[Curve]:
    """For each chain budget, what the store spends and earns when it is planned again at each level."""
    shelf, everything = share.shelf, np.arange(len(share.shelf.items))
    held, amounts = shelf.items["units"].copy(), shelf.amounts.copy()
    curves = []
    for b, cents in zip(share.budgets, levels, strict=True):
        now = int(in_cents(shelf.spending(held)[b]))
        found = {now: _worth(shelf)}
        # Each level starts from the plan of its neighbour nearer to the present one.
        for path in (cents[cents > now], cents[cents < now][::-1]):
            for level in path:
                shelf.set_amounts(np.where(np.arange(len(amounts)) == b, with_margin(level / CENTS), amounts))
                if not trim(shelf, everything, -1):
                    break
                value = polish(shelf, everything, LEVEL_MOVES, int(level) % 2**31)
                spent = int(in_cents(shelf.spending(shelf.items["units"])[b]))
                found[spent] = max(value, found.get(spent, value))
            shelf.set_amounts(amounts)
            restock(shelf, everything, held)
        spends = np.array(sorted(found))
        worths = np.maximum.accumulate([found[spent] for spent in spends])
        curves.append(damped(share, b, spends, worths, SPENDING_STIFFNESS))
    return curves


def _worth(shelf: Shelf) -> float:
    return sum(worth(item, item["units"], item["demand"]) for item in shelf.items)
