"""From a style's demand to its sales: no size can sell more than its stock."""

import math

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.compiling import compiled

_TAIL = 7.0  # standard deviations, beyond which a Poisson tail moves sales by less than a billionth


def expected_sales(
    demand: FloatArray, shares: FloatArray, stock: FloatArray, poisson: bool = True
) -> FloatArray:
    """Convert each style's mean `demand` (..., style) to sales, capping each size at its stock.

    `shares` and `stock` are (style, size), padded with 0. A size sells min(demand * share, stock), as in the
    paper's figure 7. With `poisson` it sells the mean of that minimum over Poisson demand, which is lower,
    especially where stock is small.
    """
    demand = np.asarray(demand, dtype=np.float64)
    if demand.size == 0:
        return demand.copy()
    shape = (demand.shape[-1], np.shape(stock)[-1])
    shares, stock = (np.array(np.broadcast_to(a, shape), np.float64, order="C") for a in (shares, stock))
    rows = np.array(demand.reshape(-1, shape[0]), order="C")
    return _cap_rows(rows, shares, stock, bool(poisson)).reshape(demand.shape)


@compiled()
def _cap_rows(demand: FloatArray, shares: FloatArray, stock: FloatArray, poisson: bool) -> FloatArray:
    for style in range(demand.shape[1]):
        for row in range(demand.shape[0]):
            demand[row, style] = style_sales(demand[row, style], shares, stock, style, poisson)
    return demand


@compiled(error_model="numpy")
def style_sales(demand: float, shares: FloatArray, stock: FloatArray, style: int, poisson: bool) -> float:
    """Expected sales of one style, summed over its sizes.

    The compiled tree walks cannot call SciPy, so this sums the Poisson terms in place of `capped_sales`.
    """
    if math.isnan(demand):
        return demand
    sold = 0.0
    for size in range(shares.shape[1]):
        mean, units = max(demand * shares[style, size], 0.0), stock[style, size]
        spread = _TAIL * math.sqrt(mean)
        if not poisson or mean == 0 or not mean - spread < units < mean + spread + _TAIL:
            sold += min(mean, units)
            continue
        # Sales are the stock minus the expected leftovers. For a large mean the sum starts above a count of
        # zero, whose probability would underflow.
        count = 0.0 if mean < 100 else np.floor(mean - spread)
        chance = math.exp(-mean if count == 0 else count * math.log(mean) - mean - math.lgamma(count + 1))
        left = 0.0
        while count < units:
            left += (units - count) * chance
            count += 1
            chance *= mean / count
        sold += max(units - left, 0.0)
    return sold
