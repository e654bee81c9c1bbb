"""Correcting a forecast for its recent errors, as far as such errors have lasted before."""

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.omnichannel.demand.panel import Panel
from shelfwise.omnichannel.demand.terms import YEAR

HALF_LIFE = 6.0  # weeks, of the recent errors that correct a forecast
# Units added to both actual and expected sales in that correction, to shrink it where sales are few.
CUSHION = 20.0
LARGEST_MISS = 5.0  # a week counts as at most this many times its forecast
FEW_PROMOTIONS = 3.0  # weeks of promotion, at which half of their shortfall is believed
BUSY_WEEK = 10.0  # units, beyond which a week says little more about the level of demand


def recent_errors(panel: Panel, expected: FloatArray) -> FloatArray:
    """Return the log ratio of actual to expected sales up to each week, (zone, channel, week).

    Earlier weeks are discounted exponentially.
    """
    age = panel.weeks[None] - panel.weeks[:, None]
    memory = np.where(age >= 0, 0.5 ** (np.abs(age) / HALF_LIFE), 0)
    actual, forecast = _tempered(panel, expected)
    return np.log((actual @ memory + CUSHION) / (forecast @ memory + CUSHION))


def _tempered(panel: Panel, expected: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Scale down actual and expected sales in busy weeks, so that no promotion outweighs many ordinary weeks."""
    weight = panel.on_sale / (1 + np.maximum(panel.units, expected) / BUSY_WEEK)
    return weight * panel.units, weight * expected


def persistence(panel: Panel, expected: FloatArray, ahead: int = 8) -> float:
    """Estimate the share of a cell's recent forecast error that persists over the next `ahead` weeks."""
    recent = recent_errors(panel, expected)[..., :-ahead]
    actual, forecast = (np.cumsum(values, -1) for values in _tempered(panel, expected))
    actual, forecast = (values[..., ahead:] - values[..., :-ahead] for values in (actual, forecast))
    lasted = (recent * (actual - forecast)).sum() / max((recent**2 * forecast).sum(), 1e-9)
    # In-sample errors sum to zero, which biases their persistence down, so a constant is added.
    return float(np.clip(lasted + 0.25, 0, 1))


def promotion_shortfall(panel: Panel, expected: FloatArray) -> float:
    """The log factor by which recent promotions outsold the model, beyond what other weeks did.

    The fit is of logarithms and discounts outliers, so it finds the typical promotion. The mean one is larger.
    """
    weight = panel.on_sale * 0.5 ** (-panel.weeks / YEAR)
    units = np.minimum(panel.units, LARGEST_MISS * (expected + 1))

    def missed(among: BoolArray) -> float:
        return float(
            np.log(((weight * among * units).sum() + CUSHION) / ((weight * among * expected).sum() + CUSHION))
        )

    weeks = (weight * panel.promoted).max((0, 1)).sum()
    return (missed(panel.promoted) - missed(~panel.promoted)) * weeks / (weeks + FEW_PROMOTIONS)
