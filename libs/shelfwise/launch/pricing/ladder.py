"""The prices that each style may take (the paper's section 4.1), and the rules that limit them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray, optional_column
from shelfwise.errors import InputError
from shelfwise.ladders import (
    LARGEST_PRICE,
    cents_down,
    cents_up,
    down_to_ending,
    from_cents,
    to_cents,
    up_to_ending,
)
from shelfwise.launch.pricing.rules import Rules

MAX_RUNGS = 500
_SEEN = "the range of prices seen in history"


@dataclass(frozen=True)
class Ladders:
    """Each style's allowed prices in ascending order. A short ladder repeats its top rung as padding."""

    cents: IntArray  # (style, rung)
    allowed: BoolArray  # (style, rung) false on padding
    today: IntArray  # (style,) the rung of the current price
    ceilings: list[str]  # the rule that forbids a higher price
    floors: list[str]  # the rule that forbids a lower price
    holds: list[str]  # why the style may not move at all, or ""

    @property
    def prices(self) -> FloatArray:
        """(style, rung), padded with NaN."""
        return np.where(self.allowed, from_cents(self.cents), np.nan)


def build_ladders(
    styles: pd.DataFrame, rules: Rules, seen: tuple[FloatArray, FloatArray] | None = None
) -> Ladders:
    """Ladders for `styles`, as `price_group` takes them. A changed price lies within `seen` (low, high)."""
    names = styles["style_id"].tolist()
    price, msrp, rival, cost = (
        optional_column(styles, name) for name in ("price", "msrp", "competitor_price", "unit_cost")
    )
    bad = np.flatnonzero(~((price >= 0.01) & (price <= LARGEST_PRICE)))
    if len(bad):
        raise InputError(f"Style {names[bad[0]]} has the price {price[bad[0]]}. Give it a price above zero.")
    current = to_cents(price)
    low, high = (np.broadcast_to(limit, price.shape) * 100.0 for limit in seen or (np.nan, np.nan))
    low, high = cents_up(low), cents_down(high)
    top, ceilings = _ceilings(current, msrp, rival, high, rules)
    bottom, floors = _floors(current, cost, low, rules)
    locked = set(rules.locked_styles)
    holds = [_hold(name in locked, *pair) for name, *pair in zip(names, price, msrp, strict=True)]
    free = np.array([not hold for hold in holds])

    step = int(to_cents(rules.step))
    ups, downs = (np.ceil(room.clip(0) / step) * free for room in (top - current, current - bottom))
    longest = int(np.argmax(ups + downs))
    if ups[longest] + downs[longest] >= MAX_RUNGS:
        raise InputError(
            f"Style {names[longest]} at {price[longest]:.2f} has {ups[longest] + downs[longest]:,.0f} steps of "
            f"{rules.step:g} to choose from, and the limit is {MAX_RUNGS}. Raise `step` to suit the currency."
        )
    now = current[:, None]
    rises = down_to_ending(now + step * np.arange(1, int(ups.max()) + 1), rules.endings)
    cuts = up_to_ending(now - step * np.arange(1, int(downs.max()) + 1), rules.endings)
    rising = free[:, None] & (rises > now) & (rises <= top[:, None])
    falling = free[:, None] & (cuts < now) & (cuts >= bottom[:, None])
    moves = np.hstack([np.where(rising, rises, now), np.where(falling, cuts, now)])
    unseen = ((moves < low[:, None]) | (moves > high[:, None])) & (moves != now)
    for style in np.flatnonzero(unseen.any(axis=1)):
        ceilings[style] = _SEEN if unseen[style, moves[style].argmax()] else ceilings[style]
        floors[style] = _SEEN if unseen[style, moves[style].argmin()] else floors[style]

    rungs = [sorted(set(row)) for row in np.hstack([now, np.where(unseen, now, moves)]).tolist()]
    lengths = np.array([len(row) for row in rungs])
    width = int(lengths.max())
    cents = np.array([row + row[-1:] * (width - len(row)) for row in rungs], dtype=np.int64)
    allowed = np.arange(width) < lengths[:, None]
    return Ladders(cents, allowed, (cents < now).sum(axis=1), ceilings, floors, holds)


def _hold(locked: bool, price: float, msrp: float) -> str:
    if locked:
        return "the style is locked"
    if not math.isfinite(msrp):
        return "the style has no MSRP"
    if msrp < price:
        return f"the MSRP of {msrp:.2f} is below the price, so check both"
    return ""


def _ceilings(
    current: IntArray, msrp: FloatArray, rival: FloatArray, high: FloatArray, rules: Rules
) -> tuple[FloatArray, list[str]]:
    """Return each style's highest allowed price in cents, and the rule that sets it.

    An input of NaN is no limit.
    """
    rise = np.maximum(to_cents(rules.max_increase), current * rules.max_increase_share)
    small_rise = np.where(current < to_cents(rules.low_price), to_cents(rules.low_price_max_increase), np.nan)
    discounted = np.rint(msrp * 100) * (1 - rules.min_discount)
    limits = {
        f"the minimum discount of {rules.min_discount * 100:g}% off MSRP": discounted,
        "the competitor's price": np.where(rules.below_competitor, np.rint(rival * 100) - 1, np.nan),
        f"the limit of +{rules.low_price_max_increase:g} below {rules.low_price:g}": current + small_rise,
        "the largest increase allowed": current + rise,
        _SEEN: high,
    }
    cents, names = cents_down(np.array(list(limits.values()))), list(limits)
    return np.nanmin(cents, axis=0), [names[rule] for rule in np.nanargmin(cents, axis=0)]


def _floors(
    current: IntArray, cost: FloatArray, low: FloatArray, rules: Rules
) -> tuple[FloatArray, list[str]]:
    """Return each style's lowest allowed price in cents, and the rule that sets it."""
    limits = {
        "the largest decrease allowed": np.maximum(current * (1 - rules.max_decrease_share), 1),
        "the unit cost": cost * 100,
        _SEEN: low,
    }
    cents, names = cents_up(np.array(list(limits.values()))), list(limits)
    return np.nanmax(cents, axis=0), [names[rule] for rule in np.nanargmax(cents, axis=0)]
