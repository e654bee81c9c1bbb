"""A category's chosen prices as the frames that `price_category` returns."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.ladders import cents_down, cents_up
from shelfwise.omnichannel.pricing.constraints import Constraint
from shelfwise.omnichannel.pricing.effects import Context
from shelfwise.omnichannel.pricing.lines import COLUMNS, price_lines
from shelfwise.omnichannel.pricing.linked_changes import list_moves
from shelfwise.omnichannel.pricing.links import SLACK
from shelfwise.omnichannel.pricing.members import Members
from shelfwise.omnichannel.pricing.reasons import explain
from shelfwise.omnichannel.pricing.shelf import Shelf

BREACHES = {
    "family_price": "differ from its family's",
    "pack_order": "leave a larger pack dearer a unit",
    "tier_order": "leave a lower tier dearer than a higher",
}
CHANGES = ("product_id", "zone_id", "channel", "gain", "product_gain", "needed_by")


def category_lines(
    members: Members, shelf: Shelf, units: FloatArray, before: FloatArray
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The `lines`, `bounds`, `changes` and `moves` of CategoryPrices."""
    parts, changes, needs = [], [], []
    for m, name in enumerate(members.names):
        if m in shelf.infeasible:
            continue
        product, prices = shelf.products[m], shelf.prices[m]
        context = _context(shelf, m)
        why = explain(shelf.problems[m], prices, context)
        for rule in context.links:
            why.reasons[context.unmet[rule]] += f" It breaks {rule}, but by no more than today."
        parts.append(
            price_lines(product, prices, units[m], before[m], why)
            | {
                "row": members.rows[m],
                "product_id": np.full(len(members.rows[m]), name, dtype=object),
            }
        )
        whole = shelf.worth({m: prices}) - shelf.worth({m: product.kept})
        for choice, gain, needed_by in why.changes:
            zone = None if product.shared[choice.channel] else product.demand.zones[choice.zones[0]]
            changes.append((name, zone, product.demand.channels[choice.channel], gain, whole, needed_by))
            needs.append((m, choice, needed_by))
    table = _stack(parts, ["row", "product_id", *COLUMNS])
    table = table.sort_values("row", ignore_index=True)
    return (
        table[["product_id", *COLUMNS]].copy(),
        link_bounds(members, shelf),
        pd.DataFrame(changes, columns=CHANGES).astype({"gain": float, "product_gain": float}),
        list_moves(shelf, members.names, needs),
    )


def link_bounds(members: Members, shelf: Shelf) -> pd.DataFrame:
    """The `bounds` of CategoryPrices."""
    parts = []
    for m, name in enumerate(members.names):
        if m in shelf.infeasible:
            continue
        prices, product = shelf.prices[m], shelf.products[m]
        floor, ceiling = np.zeros(prices.shape), np.full(prices.shape, np.inf)
        for low, high in (each.around(prices) for each in shelf.ranges(m).values()):
            floor, ceiling = np.maximum(floor, low), np.minimum(ceiling, high)
        floor, ceiling = cents_up(100 * (floor - SLACK)) / 100, cents_down(100 * (ceiling + SLACK)) / 100
        parts.append(
            {
                "row": members.rows[m],
                "product_id": np.full(len(members.rows[m]), name, dtype=object),
                "zone_id": np.array(product.demand.zones, dtype=object)[product.cells[0]],
                "channel": np.array(product.demand.channels, dtype=object)[product.cells[1]],
                "min_price": np.where(floor > 0, floor, np.nan)[product.cells],
                "max_price": np.where(np.isfinite(ceiling), ceiling, np.nan)[product.cells],
            }
        )
    table = _stack(parts, ["row", "product_id", "zone_id", "channel", "min_price", "max_price"])
    return table.sort_values("row", ignore_index=True).drop(columns="row")


def link_notes(shelf: Shelf, m: int) -> list[str]:
    """A sentence for each link that a product's prices still break."""
    return [
        f"{count} of its prices {BREACHES[rule]} ({rule}). Today's prices break that rule, and no way was found "
        "to restore it within the other limits. It is no worse than today."
        for rule, count in shelf.out_of_order(m).items()
    ]


def _stack(parts: Sequence[Mapping[str, np.ndarray]], columns: list[str]) -> pd.DataFrame:
    text = ("product_id", "zone_id", "channel", "reason")
    empty = {name: np.zeros(0, dtype=object if name in text else float) for name in columns}
    return pd.DataFrame({name: np.concatenate([part[name] for part in (empty, *parts)]) for name in columns})


def _context(shelf: Shelf, m: int) -> Context:
    ranges = shelf.ranges(m)
    links = {rule: each.around(shelf.prices[m]) for rule, each in ranges.items()}
    unmet = {rule: ~each.in_order(shelf.prices[m]) for rule, each in ranges.items()}
    units = shelf.alone[m] * shelf.thinning()[:, None]
    totals, full = [], False
    for total, room in zip(shelf.totals, shelf.limits() - shelf.used(), strict=True):
        if total.on_changes:
            full = room < 1
        elif total.covers[m]:
            own = np.vdot(total.on_price[m], shelf.prices[m]) + np.vdot(total.on_units[m], units)
            name = f"the category's {total.rule}"
            totals.append(Constraint(name, total.on_price[m], total.on_units[m], own + room))
    return Context(shelf.others([m]), links, totals, full, unmet)
