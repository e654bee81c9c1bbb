"""Expected sales when demand is random and stock is limited.

Numba cannot call SciPy, so `assortment/allocation/newsvendor.py` and `launch/size_cap.py` each hold a compiled copy of
`capped_sales`. Keep them in step with it.
"""

import math

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.compiling import compiled

_FEW_UNITS = 200


def capped_sales(
    mean: FloatArray, stock: FloatArray | IntArray, shape: FloatArray | float | None = None
) -> FloatArray:
    """Return E[min(demand, stock)] for demand with this `mean`. The arguments broadcast.

    Demand is Poisson, or negative binomial with variance mean + mean^2 / shape if `shape` is given.
    A stock of zero or less sells nothing. Between whole units of stock, the result rises smoothly.

    >>> capped_sales(np.array(2.0), np.array([0, 1, 2, 50])).round(3).tolist()
    [0.0, 0.865, 1.459, 2.0]
    """
    mean, stock, shapes = (
        np.array(each, float) for each in np.broadcast_arrays(mean, stock, np.inf if shape is None else shape)
    )
    sales = _by_terms(mean.ravel(), stock.ravel(), shapes.ravel()).reshape(mean.shape)
    if (rest := np.isnan(sales)).any():
        sales[rest] = _by_special_functions(mean[rest], stock[rest], None if shape is None else shapes[rest])
    return np.asarray(sales)


@compiled(error_model="numpy")
def _by_terms(mean: FloatArray, stock: FloatArray, shape: FloatArray) -> FloatArray:
    """Add up the chance that each unit sells, which is ten times as fast for a few whole units. Others get NaN."""
    sales = np.full(len(mean), np.nan)
    for at in range(len(mean)):
        if not 0 <= stock[at] <= _FEW_UNITS or stock[at] != math.floor(stock[at]):
            continue
        spread = mean[at] / shape[at]
        log_none = -shape[at] * math.log1p(spread) if spread > 0 else -mean[at]
        chance, beyond, sold = math.exp(log_none), -math.expm1(log_none), 0.0
        first, step = mean[at] / (1 + spread), spread / (1 + spread)
        for units in range(int(stock[at])):
            sold += beyond
            chance *= (first + step * units) / (units + 1)
            beyond -= chance
            if beyond < 1e-15 * sold:
                break
        sales[at] = sold
    return sales


def _by_special_functions(mean: FloatArray, stock: FloatArray, shape: FloatArray | None) -> FloatArray:
    # Sales are E[demand, counted only where it is at most the stock] + stock * P(demand > stock).
    held = np.maximum(stock, 1e-9)  # the special functions are undefined at zero
    if shape is None:
        share_within, excess_probability = gammaincc(held, mean), gammainc(held + 1, mean)
    else:
        p = mean / (mean + shape)
        share_within, excess_probability = 1 - betainc(held, shape + 1, p), betainc(held + 1, shape, p)
    return np.where(stock > 0, mean * share_within + held * excess_probability, 0.0)
