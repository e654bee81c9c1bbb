"""Prices as exact cents, and the endings that a retailer's prices must have.

A cent is a hundredth of any currency. One without cents, such as the yen, takes whole steps and endings.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError

LARGEST_PRICE = 1e12  # cents are exact in a float well beyond this
HAIR = 1e-6  # a tolerance in cents, so that a limit such as 30% of 100.00 is not rounded past 30.00


def _in_whole_cents(amount: float) -> float:
    if round(amount, 2) != amount:
        raise ValueError("an amount of money has at most two decimals")
    return amount


Money = Annotated[float, Field(ge=0, le=LARGEST_PRICE), AfterValidator(_in_whole_cents)]


def to_cents(prices: ArrayLike) -> IntArray:
    """The nearest whole cents, in which sums and comparisons are exact."""
    amounts = np.asarray(prices, dtype=np.float64)
    bad = ~(np.abs(amounts) <= LARGEST_PRICE)
    if bad.any():
        raise InputError(f"{amounts[bad][0]} is not a price. Correct it, or leave its row out.")
    return np.rint(amounts * 100).astype(np.int64)


def from_cents(cents: ArrayLike) -> FloatArray:
    """Convert cents to prices, giving the same floats as parsing the prices from text would."""
    return np.asarray(cents, dtype=np.float64) / 100


def cents_up(limit: FloatArray | float) -> FloatArray:
    """Round a lower limit in cents up to whole cents. NaN means no limit, and stays NaN."""
    return np.ceil(np.subtract(limit, HAIR))


def cents_down(limit: FloatArray | float) -> FloatArray:
    """Round an upper limit in cents down to whole cents. NaN means no limit, and stays NaN."""
    return np.floor(np.add(limit, HAIR))


def _cycle(endings: Sequence[float]) -> tuple[IntArray, int]:
    """Endings in ascending cents, and the cents after which they repeat: the next power of ten above them.

    So [0.99] allows 12.99 and 13.99, [4.90, 9.90] allows 24.90 and 29.90, [80] allows 1980 and 2080, and
    [0] allows whole amounts. No endings at all allows every cent.
    """
    if not len(endings):
        return np.zeros(1, dtype=np.int64), 1
    cents = np.unique(to_cents(endings))
    return cents, max(100, 10 ** len(str(cents[-1])))


def has_ending(cents: IntArray, endings: Sequence[float]) -> BoolArray:
    """Whether each price has one of the endings."""
    allowed, period = _cycle(endings)
    return np.isin(cents % period, allowed)


def down_to_ending(cents: IntArray, endings: Sequence[float]) -> IntArray:
    """The highest price at or below each that has one of the endings. It is negative if there is none."""
    allowed, period = _cycle(endings)
    return cents - ((cents[..., None] - allowed) % period).min(axis=-1)


def up_to_ending(cents: IntArray, endings: Sequence[float]) -> IntArray:
    """The lowest price at or above each that has one of the endings."""
    allowed, period = _cycle(endings)
    return cents + ((allowed - cents[..., None]) % period).min(axis=-1)
