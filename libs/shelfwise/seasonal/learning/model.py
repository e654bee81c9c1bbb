"""The demand model, and the prior for a category's items before they sell.

    log demand = log traffic + location size + buy_weight * log buy + profile(age)
                 + item's level + location's own level - item's elasticity * resistance(price, age)

The last term is the log survival function of Weibull reservation prices with unknown scale (section 3),
relative to its value at list price on the first day. An item's level and log elasticity are jointly normal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.stored import Layout

KNOTS = np.linspace(0, 1, 13)
MOST_LIFT = 100.0  # times the demand at list price

TABLES: Layout = {
    "fit_summary": {
        "source": str, "period_days": int, "past_items": int, "past_item_locations": int, "sampled": int,
        "level": float, "level_spread": float, "elasticity": float, "elasticity_spread": float,
        "elasticity_error": float, "correlation": float, "location_spread": float, "size_spread": float,
        "buy_weight": float, "shape": float, "drift": float, "dispersion": float, "visits": float,
        "lowest_share_of_list": float, "converged": int, "warning": str,
    },
    "profile": {"age": float, "effect": float},
    "locations": {"location_id": str, "size": float, "visits": float},
}  # fmt: skip
"""The columns of each stored table. No table is empty, and only `warning` may be None."""


def resistance(share: FloatArray, age: FloatArray, shape: float, drift: float) -> FloatArray:
    """Return the fall in log demand, divided by the elasticity, at a `share` of list price and an `age` of the season.

    The paper's drift R_t (condition 3.2) is exp(-drift * age).
    """
    return np.expm1(shape * (np.log(np.clip(share, 1e-6, 10)) + drift * age)) / shape


def response(elasticity: FloatArray, lost: FloatArray) -> FloatArray:
    """Return the change in log demand for a `resistance` of `lost`, capped at MOST_LIFT.

    Without the cap, the expected demand after a cut would be infinite, because the elasticity is lognormal.
    """
    return np.minimum(-elasticity * lost, np.log(MOST_LIFT))


@dataclass(frozen=True)
class CategoryPrior:
    """The prior for one category's items, as `fit_category` returns it. Spreads are standard deviations of logs."""

    source: str  # "past seasons", "past seasons, configured elasticity" or "configured"
    period_days: int
    level: float
    level_spread: float
    elasticity: float  # the median item's, at list price on the first day
    elasticity_spread: float  # between items, including the standard error of the median
    correlation: float  # of level and log elasticity
    location_spread: float  # of a location around its item
    buy_weight: float  # 1 if demand is in proportion to the stock bought, 0 if the buy says nothing
    shape: float
    drift: float
    dispersion: float
    profile: FloatArray  # (knot,) log effects at KNOTS
    locations: Mapping[str, tuple[float, float]]  # log size, and the visits at which it holds (0 if unknown)
    size_spread: float = 0.0  # of the size of a location not seen before
    visits: float = 0.0  # of a location of log size 0
    elasticity_error: float = 0.0
    lowest_share_of_list: float = 1.0  # the lowest price in past seasons, as a share of list
    past_items: int = 0
    past_item_locations: int = 0
    sampled: int = 0
    converged: int = 1
    warning: str | None = None

    @property
    def summary(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in TABLES["fit_summary"]}

    @property
    def covariance(self) -> FloatArray:
        """(2, 2) of an item's level and log elasticity."""
        spreads = np.array([self.level_spread, self.elasticity_spread])
        return np.outer(spreads, spreads) * np.array([[1, self.correlation], [self.correlation, 1]])

    def tables(self) -> dict[str, pd.DataFrame]:
        """The prior as the frames of TABLES. With no known location, one row named "" stands in."""
        locations = [(name, *values) for name, values in sorted(self.locations.items())] or [("", 0.0, 0.0)]
        return {
            "fit_summary": pd.DataFrame([self.summary]),
            "profile": pd.DataFrame({"age": KNOTS, "effect": self.profile}),
            "locations": pd.DataFrame(locations, columns=list(TABLES["locations"])),
        }

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """The inverse of `tables`. Rows may come in any order, and other columns are ignored."""
        row, kinds, places = tables["fit_summary"].iloc[0], TABLES["fit_summary"], tables["locations"]
        names = [field.name for field in fields(cls) if field.name in kinds]
        summary: dict[str, Any] = {
            name: None if pd.isna(row[name]) else kinds[name](row[name]) for name in names
        }
        rows = zip(places["location_id"], places["size"], places["visits"], strict=True)
        locations = {name: (float(size), float(visits)) for name, size, visits in rows if name}
        profile = tables["profile"].sort_values("age")["effect"].to_numpy(float)
        return cls(**summary, profile=profile, locations=locations)
