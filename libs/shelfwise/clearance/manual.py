"""The markdown rule of a pricing committee (section 1.2): keep prices high, unless stock would be left over."""

import numpy as np

from shelfwise.arrays import FloatArray

FIRST_CUTS = (0.2, 0.5)
# For each of those cuts, the time to sell out at the regular price divided by the clearance's length.
FIRST_RISKS = (3, 12)
# A category drops one ladder step, or two, when its time to sell out divided by the time left exceeds these.
RISKS = (1.25, 2.5)


def manual_prices(
    price: FloatArray,
    stock: FloatArray,
    weekly_sales: FloatArray,
    ladder: FloatArray,
    weeks_left: int,
    first: bool,
) -> FloatArray:
    """Choose one group's next prices (article,) on the ascending ladder, from its stock and recent rate of sale.

    Articles at one price move together, and a category that reaches the price of a cheaper one merges with
    it.
    """
    today, category = np.unique(price, return_inverse=True)
    risk = np.bincount(category, stock) / np.maximum(np.bincount(category, weekly_sales), 1e-9) / weeks_left
    highest = today * (1 - np.interp(risk, FIRST_RISKS, FIRST_CUTS)) if first else today
    step = np.searchsorted(ladder, highest + 1e-9) - 1
    if not first:
        step -= np.searchsorted(RISKS, risk)
    in_order = np.minimum.accumulate(step[::-1])[::-1]
    return ladder[np.maximum(in_order, 0)][category]
