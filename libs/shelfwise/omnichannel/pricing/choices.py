"""The ladder of each price, from the rules that concern one price at a time (5.4, 5.8, 5.9)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.ladders import HAIR, cents_down, cents_up, down_to_ending, from_cents, to_cents, up_to_ending
from shelfwise.omnichannel.pricing.product import Product
from shelfwise.omnichannel.pricing.rules import Rules

MOST_ENDINGS = 200_000
# Where no step is set, these still give way to the range seen and the endings.
WITHIN_RANGE = ("competitor_bounds", "min_margin")
# The moves that these force are exempt from min_volume and max_mean_price.
BEFORE_TOTALS = ("min_price", "max_price", "min_share_of_today", "max_share_of_today")


@dataclass(frozen=True)
class Choice:
    """One decision: a channel's price in one zone, or in all of them."""

    zones: list[int]
    channel: int
    ladder: FloatArray  # ascending; empty if the rules leave no price
    thinned: bool = False
    forced_by: str | None = None  # the floor or ceiling that today's price breaks
    forced_to: float | None = None  # the nearest price that meets it, if it is one of BEFORE_TOTALS


def ladder_rules(product: Product, rules: Rules) -> list[str]:
    """The names of the optional rules that narrow the ladders."""
    used = {"min_change": rules.min_change > 0, "max_step": rules.max_step is not None}
    return [*_limits(product, rules), *(name for name, applies in used.items() if applies)]


def list_choices(product: Product, rules: Rules, without: Collection[str] = ()) -> list[Choice]:
    """Every decision with its ladder, leaving out the rules named in `without`."""
    offered = product.demand.offered
    today = to_cents(product.today)
    floor, ceiling = np.zeros(offered.shape), np.full(offered.shape, np.inf)
    step = _steps(product, None if "max_step" in without else rules.max_step)
    stepped = np.isfinite(_steps(product, rules.max_step))
    forced_by = np.full(offered.shape, None)
    must_rise, must_fall, exempt = np.zeros((3, *offered.shape), dtype=bool)
    for name, (low, high) in _limits(product, rules).items():
        if name not in without:
            low, high = 100 * low - HAIR, 100 * high + HAIR
            floor, ceiling = np.maximum(floor, low), np.minimum(ceiling, high)
            forced_by[(today < low) | (today > high)] = name
            wins = stepped | (name not in WITHIN_RANGE)
            must_rise |= wins & (today < low)
            must_fall |= wins & (today > high)
            exempt |= ((today < low) | (today > high)) & (name in BEFORE_TOTALS)
    stride = step * np.maximum(today, 1) + HAIR
    bottom, top = np.maximum(floor, today - stride), np.minimum(ceiling, today + stride)
    ticket = to_cents(product.ticket)
    if rules.max_step is not None and "max_step" not in without:
        stride = np.where(ticket != today, rules.max_step * ticket + HAIR, np.inf)
        bottom, top = np.maximum(bottom, ticket - stride), np.minimum(top, ticket + stride)
    lowest = cents_up(100 * product.lowest * (1 - rules.beyond_range_seen))
    highest = cents_down(100 * product.highest * (1 + rules.beyond_range_seen))
    first, last = max(int(lowest[offered].min()), 1), int(highest.max())
    endings = np.unique(
        up_to_ending(np.arange(first, last + 1, 1 + abs(last - first) // MOST_ENDINGS), rules.endings)
    )
    min_change = 0 if "min_change" in without else rules.min_change

    def choice(zones: list[int], c: int) -> Choice:
        if not product.free[zones[0], c]:
            return Choice(zones, c, product.kept[zones, c])
        now = today[zones, c].tolist()
        usual = max(sorted(set(now)), key=now.count)
        least, most = floor[zones, c].max(), ceiling[zones, c].min()
        start = max(bottom[zones, c].max(), lowest[zones, c].min())
        end = min(top[zones, c].min(), highest[zones, c].max())
        steps = np.arange(endings.searchsorted(start), endings.searchsorted(end, side="right"))
        if min_change and len(set(now)) == 1:
            steps = steps[np.abs(endings[steps] - usual) >= min_change * usual - HAIR]
        for tested in set(ticket[zones, c].tolist()) - set(now) if min_change else ():
            change = np.abs(endings[steps] - tested)
            steps = steps[(change == 0) | (change >= min_change * tested - HAIR)]
        thinned = len(steps) > rules.max_ladder
        if thinned:
            steps = _thin(steps, int(endings.searchsorted(usual)), rules.max_ladder)
        new = endings[steps].tolist()
        # If the zones' prices differ today, the ladder must include a price that raises none of them.
        old = [usual] if new and new[0] <= min(now) else [usual, min(now)]
        cause = next(filter(None, forced_by[zones, c]), None)
        nearest = [
            _nearest(least, most, rules, rising)
            for rising, must in ((True, must_rise), (False, must_fall))
            if cause and must[zones, c].any()
        ]
        ladder = sorted({*new, *(price for price in old + nearest if max(least, 1) <= price <= most)})
        forced_to = float(from_cents(nearest)[0]) if nearest and exempt[zones, c].any() else None
        return Choice(zones, c, from_cents(ladder), thinned, cause, forced_to)

    choices = []
    for c, shared in enumerate(product.shared):
        zones = np.flatnonzero(offered[:, c]).tolist()
        choices += [choice(zones, c)] if shared else [choice([zone], c) for zone in zones]
    return choices


def _steps(product: Product, max_step: float | None) -> FloatArray:
    """The largest change as a share of today's price, (zone, channel); infinite for no limit."""
    if max_step is None:
        return np.where(product.reach < 1, product.reach, np.inf)
    return product.reach * max_step


def _limits(product: Product, rules: Rules) -> dict[str, tuple[FloatArray, FloatArray]]:
    """Return each rule's lowest and highest allowed price, (zone, channel). They apply to today's price too."""
    no_floor, no_ceiling = np.zeros_like(product.today), np.full_like(product.today, np.inf)
    found = {}
    floor, ceiling = no_floor, no_ceiling
    for bound in rules.competitor_bounds:
        known = product.within(bound) & (product.competitor > 0)
        if bound.at_least is not None:
            floor = np.where(known, np.maximum(floor, bound.at_least * product.competitor), floor)
        if bound.at_most is not None:
            ceiling = np.where(known, np.minimum(ceiling, bound.at_most * product.competitor), ceiling)
        found["competitor_bounds"] = floor, ceiling
    if rules.min_margin is not None:
        found["min_margin"] = product.cost / (1 - rules.min_margin), no_ceiling
    if rules.price_limits and product.min_price.any():
        found["min_price"] = product.min_price, no_ceiling
    if rules.price_limits and np.isfinite(product.max_price).any():
        found["max_price"] = no_floor, product.max_price
    if rules.min_share_of_today is not None:
        found["min_share_of_today"] = rules.min_share_of_today * product.today, no_ceiling
    if rules.max_share_of_today is not None:
        found["max_share_of_today"] = no_floor, rules.max_share_of_today * product.today
    if not rules.cut_below_cost:
        found["cut_below_cost"] = np.minimum(product.cost, product.today), no_ceiling
    return found


def _nearest(least: float, most: float, rules: Rules, rising: bool) -> int:
    """The first price in cents past a limit that today's breaks. It has an ending if the other limit leaves one."""
    edge = np.array(int(np.ceil(least) if rising else np.floor(most)))
    ended = int((up_to_ending if rising else down_to_ending)(edge, rules.endings))
    return ended if max(least, 1) <= ended <= most else int(edge)


def _thin(steps: IntArray, today: int, size: int) -> IntArray:
    """Shorten a ladder to its ends, the steps nearest today's price and every 2^k-th step.

    Strides that are powers of two leave different ladders with prices in common, which price matching needs.
    """
    stride = 2 ** int(np.ceil(np.log2(len(steps) / size)))
    keep = steps % stride == 0
    keep[[0, -1]] = True
    keep[np.argsort(np.abs(steps - today), kind="stable")[:5]] = True
    return steps[keep]
