"""Gather a category's changes into moves that stand or fall whole, so that categories can share a limit."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from shelfwise.omnichannel.pricing.choices import Choice
from shelfwise.omnichannel.pricing.links import ORDERS
from shelfwise.omnichannel.pricing.shelf import Shelf

Change = tuple[int, Choice, str | None]  # the product, the price, and a rule that needs the change
COLUMNS = {"product_id": object, "changes": int, "gain": float, "forced": bool}


def list_moves(shelf: Shelf, names: Sequence[str], changes: Sequence[Change]) -> pd.DataFrame:
    """The `moves` of CategoryPrices."""
    rows = []
    if shelf.pool.max_changes is not None:
        linked = DisjointSet(range(len(changes)))
        for pair in _ties(shelf, changes):
            linked.merge(*pair)
        for numbers in sorted(map(sorted, linked.subsets())):
            move = [changes[n] for n in numbers]
            rows.append((names[move[0][0]], len(move), _gain(shelf, move), any(map(_forced, move))))
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _forced(change: Change) -> bool:
    return bool(change[1].forced_by) or change[2] == "zoned_channels"


def _ties(shelf: Shelf, changes: Sequence[Change]) -> Iterator[tuple[int, int]]:
    """Pairs of changes: a family's in one cell, those that an order joins, and those under a product's own rule."""
    at = {(m, z, choice.channel): n for n, (m, choice, _) in enumerate(changes) for z in choice.zones}
    own: dict[int, list[int]] = {}
    for n, (m, *_) in enumerate(changes):
        own.setdefault(m, []).append(n)
    for n, (m, choice, rule) in enumerate(changes):
        others, cells = list(shelf.family_of[m]), (choice.zones, choice.channel)
        if rule in ORDERS:
            back = np.zeros_like(shelf.kept[m])
            back[cells] = shelf.kept[m][cells]
            others += shelf.orders.in_the_way(m, back, strictly=True)
        places = ((other, zone, choice.channel) for other in others for zone in choice.zones)
        yield from ((n, at[place]) for place in places if place in at)
        if any(each.rule == rule for each in shelf.problems[m].constraints):
            between = any(
                each.rule == rule and each.between_channels for each in shelf.problems[m].constraints
            )
            for k in own[m]:
                near = not between or not set(choice.zones).isdisjoint(changes[k][1].zones)
                if near and not _forced(changes[k]):
                    yield n, k


def _gain(shelf: Shelf, move: Sequence[Change]) -> float:
    """What the category's profit, less caution, would lose if the move were put back."""
    back = {m: shelf.prices[m].copy() for m, *_ in move}
    for m, choice, _ in move:
        back[m][choice.zones, choice.channel] = shelf.kept[m][choice.zones, choice.channel]
    return shelf.worth({m: shelf.prices[m] for m in back}) - shelf.worth(back)
