"""The price that a reduction may be announced from, under Article 6a of Directive 98/6/EC. This is no legal advice.

It is the lowest price of the 30 days before the reduction. Dates are day numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from shelfwise.arrays import FloatArray
from shelfwise.parameters import Parameters

LONGEST_GAP = 3  # days with no price that are taken for days on which the shops were shut
_SAME = 0.004


class PriorPriceRule(Parameters):
    """How `prior_price` is found, and whether signs use it."""

    on_signs: bool = False
    """Whether signs and shares off go by the prior price. Otherwise they go by the regular price."""
    days: int = Field(30, ge=1, le=366)
    """The days before a reduction in which the lowest price is sought."""
    progressive: bool | tuple[str, ...] = False
    """Whether a sale's unbroken run of cuts keeps its first prior price. A list names the countries where it does."""

    def is_progressive(self, country: str | None = None) -> bool:
        return self.progressive if isinstance(self.progressive, bool) else country in self.progressive


class Spell(NamedTuple):
    """Days on which the lowest and the highest price stayed the same."""

    first: int
    end: int  # the day after its last
    low: float
    high: float


def unknown_note(days: int) -> str:
    return f"The history does not show the prices of all {days} days before the reduction."


def _began(spells: Sequence[Spell], place: int, price: float) -> int:
    """The first of the unbroken spells, up to this one, at `price`. Some stores may have begun a few days early."""
    everywhere = spells[place].first
    while place and spells[place].first - (before := spells[place - 1]).end <= LONGEST_GAP:
        if abs(before.high - price) < _SAME:
            everywhere = before.first
        elif abs(before.low - price) > _SAME or everywhere - before.first > LONGEST_GAP:
            break
        place -= 1
    return place


def _first_cut(spells: Sequence[Spell], place: int, price: float, sale_began: int) -> int:
    """Go back through the sale's earlier cuts, for as long as each followed a higher price with no break."""
    while place and (before := spells[place - 1].high) > price:
        earlier = _began(spells, place - 1, before)
        unbroken = spells[place].first - spells[place - 1].end <= LONGEST_GAP
        if not (
            unbroken and earlier and spells[earlier].first >= sale_began and spells[earlier - 1].high > before
        ):
            break
        place, price = earlier, before
    return place


def prior_price(
    spells: Sequence[Spell], on_sale_since: int, days: int = 30, sale_began: int | None = None
) -> tuple[float, str | None]:
    """The prior price of the last spell's price, or NaN, and a note on what the history could not show.

    `spells` are in order. With `sale_began`, progressive reductions from that day on count as one.
    """
    price = spells[-1].high
    place = _began(spells, len(spells) - 1, price)
    if sale_began is not None:
        place = _first_cut(spells, place, price, sale_began)
    day = spells[place].first
    before = [spell for spell in spells[:place] if spell.end > day - days]
    opens = max(day - days, min(on_sale_since, spells[0].first))
    if not before:
        return np.nan, "It had no price before this one." if opens >= day else unknown_note(days)
    ends, firsts = [opens, *(spell.end for spell in before)], [*(spell.first for spell in before), day]
    if any(first - end > LONGEST_GAP for end, first in zip(ends, firsts, strict=True)):
        return np.nan, unknown_note(days)
    note = f"It was on sale for only {day - opens} days before the reduction." if opens > day - days else None
    return min(spell.low for spell in before), note


def up_to_today(spells: list[Spell], today: int, current_price: float) -> list[Spell]:
    """The spells, ending on the eve of `today` at the price that is known to stand."""
    if not spells or spells[-1].low - _SAME < current_price < spells[-1].high + _SAME:
        return spells
    first = max(min(spells[-1].end, today - 1), today - LONGEST_GAP)
    return [
        *spells[:-1],
        spells[-1]._replace(end=min(spells[-1].end, first)),
        Spell(first, today, current_price, current_price),
    ]


def share_off(prices: FloatArray, claimed_from: FloatArray) -> FloatArray:
    """What a sign may say, or NaN where it may claim no reduction."""
    return np.where(claimed_from > prices + _SAME, 1 - prices / claimed_from, np.nan)
