"""A test of whether products share their shoppers, for a retailer that does not say which belong together.

If they stand alone, a zone's units answer to its mean price as strongly as one product's answer to its own. If
they share shoppers, the zone's answer far less.
"""

import numpy as np
import pandas as pd

LEAST_SHARING, CLEAR = 0.25, 2.0  # the second in standard errors
_LARGEST_STEP = 1.0  # of a log price or log units; beyond it, a week counts as if it were this


def share_shoppers(weeks: pd.DataFrame) -> bool:
    """Whether the products clearly take sales from each other.

    `weeks` has product_id, zone_id, channel, week, units and price.
    """
    cell = ["product_id", "zone_id", "channel"]
    rows = weeks[(weeks["units"] > 0) & (weeks["price"] > 0)].sort_values([*cell, "week"])
    cells = rows.groupby(cell)
    steps = np.log(rows[["price", "units"]]).diff().clip(-_LARGEST_STEP, _LARGEST_STEP)
    weight = cells["units"].transform("mean").where(cells["week"].diff() == 1)
    # Channels are summed first, so that sales moving between them do not count.
    own = (
        steps.mul(weight, axis=0).assign(weight=weight).join(rows[["product_id", "zone_id", "week"]]).dropna()
    )
    own = own.groupby(["week", "zone_id", "product_id"]).sum()
    zones = own.groupby(["week", "zone_id"])
    together, several = zones.sum()[zones.size() > 1], zones["weight"].transform("size") > 1
    if together.empty:
        return False
    means = together[["price", "units"]].div(together["weight"], axis=0)
    apart = own.loc[several, ["price", "units"]].div(own.loc[several, "weight"], axis=0) - means
    (alone, _), (whole, error) = _slope(apart, own.loc[several, "weight"]), _slope(means, together["weight"])
    return bool(alone < 0 and whole - alone > max(-LEAST_SHARING * alone, CLEAR * error))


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
