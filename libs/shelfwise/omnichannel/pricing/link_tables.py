"""How the options of a few products stand with their families and with the order of packs and tiers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.pricing.links import SLACK, Orders, Range, spread
from shelfwise.omnichannel.pricing.options import Options


@dataclass(frozen=True)
class LinkTables:
    """Tables that broadcast to (shared, zone, option)."""

    allowed: BoolArray
    broken: FloatArray  # how many prices are out of order, and how many families have several prices
    needed: dict[tuple[int, int], BoolArray]  # by position and channel: where an order needs a cut


def tabulate_links(
    orders: Orders, block: Sequence[Sequence[int]], options: Options, without: Collection[str] = ()
) -> LinkTables:
    """Judge the options of a block of families, leaving out the orders named in `without`."""
    members = [m for family in block for m in family]
    allowed, broken = np.ones((1, 1, 1), dtype=bool), np.zeros((1, 1, 1))
    needed: dict[tuple[int, int], BoolArray] = {}
    for family in block:
        first = members.index(family[0])
        for c, prices in enumerate(options.prices if len(family) > 1 else ()):
            apart = spread(prices[first : first + len(family)])
            allowed = allowed & (apart <= spread(orders.kept[family, :, c, None]) + SLACK)
            broken = broken + (apart > SLACK)
    for position, m in enumerate(members):
        inside = [(n, *order) for n, other in enumerate(members) for order in orders.between(m, other)]
        for rule, outer in orders.ranges(m, members).items():
            for c, prices in enumerate(() if rule in without else options.prices):
                kept = orders.kept[m, :, c, None]
                lowest, low, high, highest = outer[:, :, c, None]
                for n, _, above, factor in (each for each in inside if each[1] == rule):
                    theirs, price = factor * orders.kept[members[n], :, c, None], factor * prices[n]
                    price = np.where((theirs > 0) & (kept > 0), price, np.inf if above else -np.inf)
                    if above:
                        high = np.minimum(high, price)
                        highest = np.minimum(highest, price + np.maximum(kept - theirs, 0))
                    else:
                        low = np.maximum(low, price)
                        lowest = np.maximum(lowest, price - np.maximum(theirs - kept, 0))
                limits, own = Range(lowest, low, high, highest), prices[position]
                allowed = allowed & limits.allows(own)
                broken = broken + ~limits.in_order(own)
                needed[position, c] = needed.get((position, c), False) | (
                    kept > limits.around(own)[1] + SLACK
                )
    return LinkTables(allowed, broken, needed)
