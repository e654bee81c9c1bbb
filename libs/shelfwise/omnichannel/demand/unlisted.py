"""Caution about cutting a product that has no category, since its new sales may come from other products.

Two things show that products share shoppers. A zone's units answer to its mean price less than one product's
answer to its own. And a merchant who knows it keeps a wider margin than the product alone would bear.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.attraction import ProductDemand

_LARGEST_STEP = 1.0  # of a log price or log units; beyond it, a week counts as if it were this
_FORM_ERROR = 0.06  # in the measured sharing, however many the sales
_SHARINGS = np.linspace(0.2, 0.9, 15)  # what a product that shares may take from others; all are as likely
_PARTS = np.linspace(0.1, 0.9, 9)  # the share of the products that do, where only some do
_NONE, _SOME, _ALL = 0.5, 0.25, 0.25  # the prior chances
_MISPRICING = 0.25  # the scale of the log of a margin over the best one
_NUDGE = 0.01


class Sharing(NamedTuple):
    """The share of a product's gain in units that the others lose, as a mean over some products."""

    estimate: float
    error: float  # infinite where the sales show nothing
    products: int

    @property
    def clear(self) -> bool:
        return self.estimate > max(_SHARINGS[0], 2 * self.error)


def measure_sharing(weeks: pd.DataFrame) -> Sharing:
    """`weeks` has product_id, zone_id, channel, week, units and price."""
    cell, unknown = ["product_id", "zone_id", "channel"], Sharing(0.0, np.inf, weeks["product_id"].nunique())
    rows = weeks[(weeks["units"] > 0) & (weeks["price"] > 0)].sort_values([*cell, "week"])
    cells = rows.groupby(cell)
    steps = np.log(rows[["price", "units"]]).diff().clip(-_LARGEST_STEP, _LARGEST_STEP)
    weight = cells["units"].transform("mean") / rows.groupby("product_id")["units"].transform("mean")
    weight = weight.where(cells["week"].diff() == 1)
    # Channels are summed first, so that sales moving between them do not count.
    own = (
        steps.mul(weight, axis=0).assign(weight=weight).join(rows[["product_id", "zone_id", "week"]]).dropna()
    )
    own = own.groupby(["week", "zone_id", "product_id"]).sum()
    zones = own.groupby(["week", "zone_id"])
    together, several = zones.sum()[zones.size() > 1], zones["weight"].transform("size") > 1
    if together.empty:
        return unknown
    means = together[["price", "units"]].div(together["weight"], axis=0)
    apart = own.loc[several, ["price", "units"]].div(own.loc[several, "weight"], axis=0) - means
    (alone, _), (whole, error) = _slope(apart, own.loc[several, "weight"]), _slope(means, together["weight"])
    if alone >= 0 or np.isinf(error):
        return unknown
    return Sharing(float(1 - whole / alone), float(error / -alone), unknown.products)


def chance_of_sharing(excess: float, found: Sharing) -> float:
    """That one product shares its shoppers. `excess` is the log of its margin over the best for it alone."""
    some = _PARTS[_PARTS * found.products >= 2]  # it takes two to share
    parts = np.r_[0, some, 1][:, None]
    prior = np.r_[_NONE, np.full(len(some), _SOME / max(len(some), 1)), _ALL][:, None]
    measured = np.clip(found.estimate, 0, _SHARINGS[-1])
    misfit = (measured - parts * _SHARINGS) / np.hypot(found.error, _FORM_ERROR)
    prior = prior * np.exp((np.min(misfit**2) - misfit**2) / 2)
    shares = (prior * parts).sum(0) * _mispriced(excess + np.log1p(-_SHARINGS))
    chance = shares.sum() / (shares.sum() + (prior * (1 - parts)).sum() * _mispriced(excess))
    # Clear sharing also flattens the response of a product fitted alone, so its margin cannot acquit it.
    return float(max(chance, (prior * parts).sum() / prior.sum()) if found.clear else chance)


def cut_caution(demand: ProductDemand, today: FloatArray, costs: FloatArray, found: Sharing) -> FloatArray:
    """(zone, channel) what other products may lose, for each whole share by which a price is cut.

    A unit that they lose is taken to have earned what this product's does.
    """
    units, margins = demand.units(today), today - costs
    lost = [
        (units - demand.units(today * (1 + _NUDGE * only))) / _NUDGE for only in np.eye(len(demand.channels))
    ]
    forgone, revenue = (sum(lost) * margins).sum(), (units * today).sum()
    if found.products < 2 or forgone <= 0:
        return np.zeros(today.shape)
    margin = max((units * margins).sum() / units.sum(), 0)
    chance = chance_of_sharing(np.log(forgone / revenue), found)
    by_product = np.stack([each.sum(1) for each in lost], axis=1).clip(0)
    by_line = np.stack([each[:, at] for at, each in enumerate(lost)], axis=1)
    # In doubt, half of the product's new units are discounted. With certainty all the line's are, and no cut pays.
    return chance * margin * ((1 - chance) * by_product / 2 + chance * by_line)


def _slope(steps: pd.DataFrame, weight: pd.Series) -> tuple[float, float]:
    """Of units on price, with its standard error. The zones of one week are not independent."""
    pull = weight * steps["price"]
    if (spread := (pull * steps["price"]).sum()) < 1e-12 * weight.sum():
        return 0.0, np.inf
    slope = (pull * steps["units"]).sum() / spread
    by_week = (pull * (steps["units"] - slope * steps["price"])).groupby("week").sum()
    # A few weeks that hold most of the price changes fit themselves, and their errors look too small.
    leverage = (pull * steps["price"]).groupby("week").sum() / spread
    return slope, float(
        np.sqrt(((by_week / (1 - leverage).clip(1e-6)) ** 2).sum()) / spread
    ) if leverage.max() < 0.5 else np.inf


def _mispriced(excess: Any) -> Any:
    """Give Student's density with four degrees of freedom, but for a constant factor."""
    return (1 + (excess / _MISPRICING) ** 2 / 4) ** -2.5
