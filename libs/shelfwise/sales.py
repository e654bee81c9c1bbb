"""Expected sales when demand is random and stock is limited.

Numba cannot call SciPy, so `assortment/allocation/newsvendor.py` and `launch/size_cap.py` each hold a compiled copy of
`capped_sales`. Keep them in step with it.
"""

import numpy as np
from scipy.special import betainc, gammainc, gammaincc

from shelfwise.arrays import FloatArray, IntArray


def capped_sales(
    mean: FloatArray, stock: FloatArray | IntArray, shape: FloatArray | float | None = None
) -> FloatArray:
    """Return E[min(demand, stock)] for demand with this `mean`. The arguments broadcast.

    Demand is Poisson, or negative binomial with variance mean + mean^2 / shape if `shape` is given.
    A stock of zero or less sells nothing. Between whole units of stock, the result rises smoothly.

    >>> capped_sales(np.array(2.0), np.array([0, 1, 2, 50])).round(3).tolist()
    [0.0, 0.865, 1.459, 2.0]
    """
    # Sales are E[demand, counted only where it is at most the stock] + stock * P(demand > stock).
    held = np.maximum(stock, 1e-9)  # the special functions are undefined at zero
    if shape is None:
        share_within, excess_probability = gammaincc(held, mean), gammainc(held + 1, mean)
    else:
        p = mean / (mean + shape)
        share_within, excess_probability = 1 - betainc(held, shape + 1, p), betainc(held + 1, shape, p)
    return np.where(stock > 0, mean * share_within + held * excess_probability, 0.0)
