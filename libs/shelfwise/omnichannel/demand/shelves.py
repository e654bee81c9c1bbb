"""Inferring empty shelves from sales alone, where the retailer does not record stock.

A week's sales are the lesser of its demand and its stock. Both are taken as lognormal, and the stock as planned
from the cell's usual and recent sales. Stock is believed to have capped sales only if that explains them far
better than demand alone does. The demand that was then lost is added back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.demand.product_fit import ProductFit

RECENT = 4  # weeks of sales that an order is taken to follow
LEAST_UNITS = 10  # a week; the logarithms of fewer are skewed without any cap
LEAST_WEEKS, MOST_WEEKS = 200, 4_000  # of all cells together
CLEAR = 12.0  # the gain in log likelihood, and that per week, from which a cap is believed
CLEAR_PER_WEEK = 0.004
DIP = 3.0  # standard deviations below the mean, from which a week is a mishap and no sign of a cap
HIDDEN, HIDDEN_SPREAD = 3.5, 4.0  # shares of the response, for each share of demand found to be lost
MOST_LOST = 0.04  # of demand; where more is found, less of it was missed
ALONE = 0.4  # of that correction for a product fitted alone, whose loss is measured too roughly for all of it
_LOG_ROOT_2PI = 0.9189385332


@dataclass(frozen=True)
class _Weeks:
    """The ordinary weeks whose stock is unknown, in logarithms of units over the cell's mean."""

    sold: FloatArray
    of_demand: FloatArray  # (week, regressor): one, the model's mean, and the recent mean and sales
    sampling: FloatArray

    @property
    def of_stock(self) -> FloatArray:
        return self.of_demand[:, [0, 3]]

    def __getitem__(self, keep: BoolArray | slice) -> "_Weeks":
        return _Weeks(self.sold[keep], self.of_demand[keep], self.sampling[keep])


def fill_empty_shelves(fits: Sequence[tuple[ProductFit, FloatArray]]) -> float:
    """Set each product's `demand`, given its log mean. Returns the share of all demand that was lost."""
    found = [_weeks(product, mean) for product, mean in fits]
    weeks = _Weeks(
        *(
            np.concatenate([getattr(own, name) for _, own in found])
            for name in ("sold", "of_demand", "sampling")
        )
    )
    cap = _cap(weeks[:: 1 + len(weeks.sold) // MOST_WEEKS]) if len(weeks.sold) >= LEAST_WEEKS else None
    for (product, _), (among, own) in zip(fits, found, strict=True):
        product.demand = product.panel.units.copy()
        if cap is not None:
            product.demand[among] *= np.exp(_likelihood(cap, own)[2])
    return float(1 - sum(one.panel.units.sum() for one, _ in fits) / sum(one.demand.sum() for one, _ in fits))


def hidden_response(lost: float, pooled: bool) -> tuple[float, float]:
    """The share by which the fitted price response still falls short, and its standard deviation.

    Only about half of the lost demand is found. The rest was lost mostly at low prices, which flattens the response.
    """
    weight = 1.0 if pooled else ALONE
    return weight * HIDDEN * min(lost, MOST_LOST), weight * HIDDEN_SPREAD * lost


def _weeks(product: ProductFit, mean: FloatArray) -> tuple[BoolArray, _Weeks]:
    panel = product.panel
    ordinary = product.used & ~panel.promoted & ~np.roll(panel.promoted, 1, -1)
    usual = (ordinary * panel.units).sum(-1, keepdims=True) / np.maximum(
        ordinary.sum(-1, keepdims=True), 1
    ) + 1e-9
    if len(product.cells[0]) >= 4:  # with fewer, the shared shocks are mostly the cell's own noise
        mean = mean + product.parameters[-mean.shape[-1] :]
    sold, expected = np.log((panel.units + 0.5) / usual), mean - np.log(usual)

    def recent(values: FloatArray) -> FloatArray:
        sums: list[FloatArray] = [
            np.cumsum(np.pad(each, ((0, 0), (0, 0), (RECENT + 1, 0))), -1)
            for each in (values * ordinary, ordinary)
        ]
        total, count = (each[..., RECENT:-1] - each[..., : -RECENT - 1] for each in sums)
        return total / np.maximum(count, 1)

    among = ordinary & np.isnan(panel.in_stock) & (usual >= LEAST_UNITS)
    regressors = np.stack([np.ones(sold.shape), expected, recent(expected), recent(sold)], axis=-1)
    return among, _Weeks(sold[among], regressors[among], np.exp(-mean[among].clip(0)))


def _cap(weeks: _Weeks) -> FloatArray | None:
    """The parameters of `_likelihood`, if a cap is clear."""
    effects = np.linalg.lstsq(weeks.of_demand, weeks.sold)[0]
    errors = weeks.sold - weeks.of_demand @ effects
    weeks = weeks[errors > -DIP * errors.std()]
    errors = errors[errors > -DIP * errors.std()]
    # A cap bends sales down where the mean is high, and cuts off their upper tail.
    fitted = weeks.sold - errors
    if np.mean(errors**3) > 0 and errors @ (fitted - fitted.mean()) ** 2 > 0:
        return None

    def best(stock: list[float], bounds: list[tuple[float | None, float | None]]) -> tuple[float, FloatArray]:
        start = np.r_[effects, np.log(errors.std() + 1e-3), stock]
        limits = [(None, None)] * 4 + [(-4, 1), *bounds]
        found = minimize(
            lambda values: _likelihood(values, weeks)[:2],
            start,
            jac=True,
            bounds=limits,
            method="L-BFGS-B",
            tol=1e-7,
        )
        return found.fun, found.x

    plain, _ = best([9, 0, -2], [(9, 9), (0, 0), (-2, -2)])
    capped, cap = best([np.quantile(weeks.sold, 0.9), 0.2, -2], [(0.0, 1.5), (0, 1), (-4, np.log(0.2))])
    return cap if plain - capped > max(CLEAR_PER_WEEK, CLEAR / len(weeks.sold)) else None


def _likelihood(values: FloatArray, weeks: _Weeks) -> tuple[float, FloatArray, FloatArray]:
    """The mean negative log likelihood, its gradient, and each week's expected log of demand over sales.

    `values` are demand's four effects and log spread, and then stock's two effects and log spread.
    """
    own, of_stock = np.exp(2 * values[4]), weeks.of_stock
    spread = np.stack([np.sqrt(own + weeks.sampling), np.full(len(weeks.sold), np.exp(values[7]))])
    z = (weeks.sold - np.stack([weeks.of_demand @ values[:4], of_stock @ values[5:7]])) / spread
    density, beyond = -(z**2) / 2 - _LOG_ROOT_2PI, log_ndtr(-z)
    ways = density - np.log(spread) + beyond[::-1]  # that demand was the lesser, and that stock was
    either = np.logaddexp(*ways)
    chance, hazard = np.exp(ways - either), np.exp(density - beyond)
    by_mean = (chance * z + chance[::-1] * hazard) / spread
    by_spread = chance * (z**2 - 1) + chance[::-1] * hazard * z
    slopes = (
        by_mean[0] @ weeks.of_demand,
        by_spread[0] @ (own / spread[0] ** 2),
        by_mean[1] @ of_stock,
        by_spread[1].sum(),
    )
    count = max(len(either), 1)
    return -either.sum() / count, -np.r_[slopes] / count, chance[1] * spread[0] * (hazard[0] - z[0])
