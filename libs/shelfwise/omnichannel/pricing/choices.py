"""The ladder of each price, from the rules that concern one price at a time (5.4, 5.8, 5.9)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.ladders import HAIR, cents_down, cents_up, from_cents, to_cents, up_to_ending
from shelfwise.omnichannel.pricing.product import Product
from shelfwise.omnichannel.pricing.rules import Rules

MOST_ENDINGS = 200_000


@dataclass(frozen=True)
class Choice:
    """One decision: a channel's price in one zone, or in all of them."""

    zones: list[int]
    channel: int
    ladder: FloatArray  # ascending; empty if the rules leave no price
    thinned: bool = False


def ladder_rules(rules: Rules) -> list[str]:
    """The names of the optional rules that narrow the ladders."""
    used = {
        "competitor_bounds": bool(rules.competitor_bounds),
        "min_margin": rules.min_margin is not None,
        "min_change": rules.min_change > 0,
    }
    return [name for name, applies in used.items() if applies]


def list_choices(product: Product, rules: Rules, without: Collection[str] = ()) -> list[Choice]:
    """Every decision with its ladder, leaving out the rules named in `without`."""
    offered = product.demand.offered
    floor, ceiling = _limits(product, rules, without)
    lowest = cents_up(100 * product.lowest * (1 - rules.beyond_range_seen))
    highest = cents_down(100 * product.highest * (1 + rules.beyond_range_seen))
    first, last = max(int(lowest[offered].min()), 1), int(highest.max())
    endings = np.unique(
        up_to_ending(np.arange(first, last + 1, 1 + abs(last - first) // MOST_ENDINGS), rules.endings)
    )
    today = to_cents(product.today)
    min_change = 0 if "min_change" in without else rules.min_change

    def choice(zones: list[int], c: int) -> Choice:
        if not product.free[zones[0], c]:
            return Choice(zones, c, product.today[zones, c])
        now = today[zones, c].tolist()
        usual = max(sorted(set(now)), key=now.count)
        least, most = floor[zones, c].max(), ceiling[zones, c].min()
        start, end = max(least, lowest[zones, c].min()), min(most, highest[zones, c].max())
        steps = np.arange(endings.searchsorted(start), endings.searchsorted(end, side="right"))
        if min_change and len(set(now)) == 1:
            steps = steps[np.abs(endings[steps] - usual) >= min_change * usual - HAIR]
        thinned = len(steps) > rules.max_ladder
        if thinned:
            steps = _thin(steps, int(endings.searchsorted(usual)), rules.max_ladder)
        new = endings[steps].tolist()
        # If the zones' prices differ today, the ladder must include a price that raises none of them.
        old = [usual] if new and new[0] <= min(now) else [usual, min(now)]
        ladder = sorted({*new, *(price for price in old if least <= price <= most)})
        return Choice(zones, c, from_cents(ladder), thinned)

    choices = []
    for c, shared in enumerate(product.shared):
        zones = np.flatnonzero(offered[:, c]).tolist()
        choices += [choice(zones, c)] if shared else [choice([zone], c) for zone in zones]
    return choices


def _limits(product: Product, rules: Rules, without: Collection[str]) -> tuple[FloatArray, FloatArray]:
    """Return the lowest and highest allowed price in cents, each (zone, channel).

    They apply to today's price too.
    """
    floor, ceiling = np.zeros_like(product.today), np.full_like(product.today, np.inf)
    if rules.min_margin is not None and "min_margin" not in without:
        floor = product.cost / (1 - rules.min_margin)
    for bound in () if "competitor_bounds" in without else rules.competitor_bounds:
        known = product.within(bound) & (product.competitor > 0)
        if bound.at_least is not None:
            floor = np.where(known, np.maximum(floor, bound.at_least * product.competitor), floor)
        if bound.at_most is not None:
            ceiling = np.where(known, np.minimum(ceiling, bound.at_most * product.competitor), ceiling)
    return 100 * floor - HAIR, 100 * ceiling + HAIR


def _thin(steps: IntArray, today: int, size: int) -> IntArray:
    """Shorten a ladder to its ends, the steps nearest today's price and every 2^k-th step.

    Strides that are powers of two leave different ladders with prices in common, which price matching needs.
    """
    stride = 2 ** int(np.ceil(np.log2(len(steps) / size)))
    keep = steps % stride == 0
    keep[[0, -1]] = True
    keep[np.argsort(np.abs(steps - today), kind="stable")[:5]] = True
    return steps[keep]
