"""Bring a range within the rules on its size, its space and its changes."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.allocation.shelf import Shelf


def legal_units(shelf: Shelf, units: IntArray, merit: FloatArray | None = None) -> IntArray:
    """The nearest quantities that obey every rule but the budgets.

    Space and changes are won back greedily, where least `merit` (product,) is lost. That can fail, which `trim`
    then reports.
    """
    items = shelf.items
    claim = shelf.allowed() * (1 + (units > 0) + 2 * items["must"])
    offered = claim > 1
    for start, end, fewest, most in shelf.categories[["start", "end", "fewest", "most"]].tolist():
        size = offered[start:end].sum()
        if not fewest <= size <= most:
            ranks = np.argsort(-claim[start:end], kind="stable").argsort()
            offered[start:end] = ranks < min(max(size, fewest), most)
    make_room(shelf, offered, np.where(units > 0, 1.0 + units, -1.0) if merit is None else merit)
    return offered * np.maximum(np.minimum(units - units % items["pack"], items["cap"]), items["display"])


def make_room(shelf: Shelf, offered: BoolArray, merit: FloatArray) -> bool:
    """Change `offered` in place to fit max_space and max_changes, within the other rules. Return whether it fits."""
    fitted = [_fit_category(shelf, c, offered[shelf.span(c)], merit[shelf.span(c)]) for c in shelf.crowded()]
    return all(fitted)


def _fit_category(shelf: Shelf, c: int, offered: BoolArray, merit: FloatArray) -> bool:
    category, span = shelf.categories[c], shelf.span(c)
    loads, limits = shelf.loads(span), category["limits"][:, None]
    free = shelf.allowed()[span] & ~shelf.items["must"][span]
    scale = 1 / np.maximum(np.abs(loads).sum(axis=1) / max(len(offered), 1), 1e-12)

    def excess(used: FloatArray) -> FloatArray:
        return scale @ np.maximum(used - limits, 0)

    while (before := excess(used := (loads @ offered)[:, None])[0]) > 0:
        sign = np.where(offered, -1, 1)
        relief = (before - excess(used + sign * loads)) * free
        helpful = np.flatnonzero(relief > 1e-12)
        for j in helpful[np.argsort(-(sign * merit)[helpful] / relief[helpful], kind="stable")]:
            flips = [j]
            if not category["fewest"] <= offered.sum() + sign[j] <= category["most"]:
                after = excess(used + sign[j] * loads[:, [j]] + sign * loads)
                partners = np.flatnonzero(free & (sign != sign[j]) & (after < before - 1e-12))
                if not partners.size:
                    continue
                flips.append(partners[np.lexsort((-(sign * merit)[partners], after[partners]))[0]])
            offered[flips] = ~offered[flips]
            break
        else:
            return False
    return True
