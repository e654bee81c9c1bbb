"""Telling the regular price from the price paid, where the retailer does not record it."""

import numpy as np
from scipy.ndimage import grey_closing, grey_opening

from shelfwise.arrays import BoolArray, FloatArray

SAME = 0.005  # prices within this share of each other are one price
STICKY = 0.3  # where fewer weeks than this repeat the last price, there is no regular price to return to
DIP, DEEP = (
    0.04,
    0.1,
)  # the least depth of a temporary cut; and of one that ends at another price, or lasts long
SHORT_WEEKS, LONG_WEEKS = 3, 6
DOMINANT = (
    0.65  # a long cut is temporary only from a price that holds in this share of the half-year around it
)
LONGEST_PROMOTION = 8  # weeks; after that a flagged price counts as the regular one


def carry(values: FloatArray) -> FloatArray:
    """Fill NaN along the last axis from the latest earlier value, or else the first one."""
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(values.shape[-1]), -1), axis=-1)
    return np.take_along_axis(values, np.where(latest < 0, known.argmax(-1)[..., None], latest), axis=-1)


def same(one: FloatArray, other: FloatArray) -> BoolArray:
    return np.abs(one - other) <= SAME * other


def spells(marked: BoolArray) -> tuple[np.ndarray, np.ndarray]:
    """For each week of (series, week), the nearest unmarked week at or before it, and at or after it.

    They are -1 and the number of weeks where there is none.
    """
    count = marked.shape[-1]
    week = np.arange(count)
    before = np.maximum.accumulate(np.where(marked, -1, week), axis=-1)
    return before, np.minimum.accumulate(np.where(marked, count, week)[..., ::-1], axis=-1)[..., ::-1]


def brief(flagged: BoolArray) -> BoolArray:
    """The flagged weeks, less those of a promotion so long that it is the ordinary state."""
    before, after = spells(flagged)
    return flagged & (after - before - 1 <= LONGEST_PROMOTION)


def infer_regular(paid: FloatArray, promoted: BoolArray, tested: BoolArray) -> tuple[FloatArray, BoolArray]:
    """The regular price, and the unflagged weeks that were temporary cuts. All arrays are (series, week).

    `paid` is NaN in a week without a row. A promotion, a temporary cut and a mean of several prices each leave the
    regular price as it was. A price under test is a regular one, however briefly it stood.
    """
    usable = ~np.isnan(paid) & ~promoted & ~tested
    pairs = usable[:, 1:] & usable[:, :-1]
    steady = same(paid[:, 1:], paid[:, :-1]) & pairs
    cuts = np.zeros_like(usable)
    if steady.sum() >= STICKY * pairs.sum():
        # The regular price is never below a promotion's, so a dearer promotion shows that a cut has ended.
        cuts = (
            _temporary_cuts(np.fmax(carry(np.where(usable, paid, np.nan)), np.where(promoted, paid, np.nan)))
            & usable
        )
        usable &= ~cuts & _is_ticket(paid, usable, steady)
        usable &= ~_spikes(carry(np.where(usable, paid, np.nan)))
    regular = carry(np.where(usable, paid, np.nan))
    regular = np.where(np.isnan(regular), carry(paid), regular)  # a series with nothing but promotions
    return np.where(tested & ~promoted & ~np.isnan(paid), paid, regular), cuts


def _is_ticket(paid: FloatArray, usable: BoolArray, steady: BoolArray) -> BoolArray:
    """A ticket price stands for two weeks running, or ends in the same cents as one that does."""
    repeated = np.pad(steady, ((0, 0), (1, 0))) | np.pad(steady, ((0, 0), (0, 1)))
    cents = np.nan_to_num(paid) * 100
    whole = np.abs(cents - np.rint(cents)) < 1e-3
    endings = np.rint(cents) % 10
    return repeated | (whole & np.isin(endings, endings[repeated & usable & whole]))


def _around(prices: FloatArray, marked: BoolArray) -> tuple[FloatArray, FloatArray, np.ndarray]:
    """For each marked week: the price before its spell, the price after, and the spell's length."""
    before, after = spells(marked)
    padded = np.pad(prices, ((0, 0), (1, 1)), constant_values=np.nan)
    return (
        np.take_along_axis(padded, before + 1, -1),
        np.take_along_axis(padded, after + 1, -1),
        after - before - 1,
    )


def _valleys(prices: FloatArray, weeks: int, depth: float) -> BoolArray:
    known = np.nan_to_num(prices)
    return known < (1 - depth) * grey_closing(known, size=(1, weeks + 1), mode="nearest")


def _temporary_cuts(prices: FloatArray) -> BoolArray:
    valleys = _valleys(prices, SHORT_WEEKS, DIP)
    before, after, length = _around(prices, valleys)
    cuts = valleys & (
        same(before, after) | ((length <= 2) & (prices < (1 - DEEP) * np.minimum(before, after)))
    )
    valleys = _valleys(prices, LONG_WEEKS, DEEP) & ~cuts
    before, after, _ = _around(prices, valleys)
    for series, week in np.argwhere(valleys & same(before, after)):
        around = prices[series, max(week - 13, 0) : week + 14]
        cuts[series, week] = same(around, before[series, week]).mean() >= DOMINANT
    return cuts | _cuts_under_way(prices, cuts)


def _cuts_under_way(prices: FloatArray, cuts: BoolArray) -> BoolArray:
    """A cut in the last weeks has not ended yet. It counts as temporary if it looks like those that did end.

    The classifier is naive Bayes, on the cut's depth, its ending, and whether most series made it together.
    """
    age = prices.shape[-1] - np.arange(prices.shape[-1])
    regular = carry(np.where(cuts, np.nan, prices))
    earlier = np.concatenate([regular[:, :1], regular[:, :-1]], axis=-1)
    drops = (prices < (1 - DIP) * earlier) & ~(cuts & np.roll(cuts, 1, -1))
    temporary, lasting = drops & cuts, drops & ~cuts & (age > LONG_WEEKS)
    began = drops & ~cuts & (age <= LONG_WEEKS)
    if temporary.any(0).sum() < 2 or not began.any():
        return np.zeros_like(cuts)
    weight = np.broadcast_to(1 / np.maximum(drops.sum(0), 1), drops.shape)  # cuts made together count once
    endings = np.rint(100 * np.nan_to_num(prices)) % 100
    usual = np.isin(endings, endings[~cuts & (age > LONG_WEEKS) & same(prices, np.roll(prices, 1, -1))])
    depth = np.digitize(1 - prices / earlier, (DEEP, 1.5 * DEEP, 2 * DEEP))
    together = np.broadcast_to(2 * drops.sum(0) > len(drops), drops.shape)

    def likelihood(kind: BoolArray) -> FloatArray:
        chance = np.full(prices.shape, weight[kind].sum() + 0.5)
        for feature, count in ((depth, 4), (usual, 2), (together, 2)):
            shares = np.bincount(feature[kind], weight[kind], count) + 0.3
            chance *= (shares / shares.sum())[feature.astype(int)]
        return chance

    before, after = spells(cuts)
    lengths = (after - before - 1)[temporary]
    # The share of temporary cuts that lasted so long, with one more cut whose chance halves each week.
    lasted = ((lengths[:, None] >= age).T @ weight[temporary] + 0.5 ** (age - 1)) / (
        weight[temporary].sum() + 1
    )
    began &= likelihood(temporary) * lasted > likelihood(lasting)
    return np.maximum.accumulate(began, axis=-1) & (
        prices < (1 - DIP) * carry(np.where(began, earlier, np.nan))
    )


def _spikes(prices: FloatArray) -> BoolArray:
    """Single weeks far above the price on both sides, which are more likely slips than tickets."""
    known = np.nan_to_num(prices)
    spikes = known > 1.5 * grey_opening(known, size=(1, 2), mode="nearest")
    spikes[:, -1] = False
    return spikes
