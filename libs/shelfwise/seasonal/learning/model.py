"""The demand model, and the prior for a category's items before they sell.

    log demand = log traffic + location size + buy_weight * log buy + profile(age) + peak(date)
                 + item's level + location's own level - item's elasticity * resistance(price, age)

The last term is the log survival function of Weibull reservation prices with unknown scale (section 3),
relative to its value at list price on the first day. An item's level and log elasticity are jointly normal.
Where price tests fix the elasticity, `insight` times the merchants' own unusual changes in log price is added: it is
what those changes say of demand that the merchants could see.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.seasonal.learning.peaks import DAYS
from shelfwise.stored import Layout

KNOTS = np.linspace(0, 1, 13)
MOST_LIFT = 100.0  # times the demand at list price
UNTESTED_DOUBT = 0.1  # the deviation of the bias in plain history's log elasticity, where no test shows it
TERMS = 3 + len(KNOTS)  # whose errors are stored: log elasticity, log shape, drift, and the profile

TABLES: Layout = {
    "fit_summary": {
        "source": str, "period_days": int, "past_items": int, "past_item_locations": int, "sampled": int,
        "level": float, "level_spread": float, "elasticity": float, "elasticity_spread": float,
        "elasticity_error": float, "correlation": float, "location_spread": float, "size_spread": float,
        "buy_weight": float, "shape": float, "drift": float, "dispersion": float, "visits": float,
        "lowest_share_of_list": float, "converged": int, "warning": str,
        "evidence": str, "tests": int, "tested_elasticity": float, "plain_elasticity": float, "insight": float,
        "bias_error": float, "wander": float,
    },
    "profile": {"age": float, "effect": float, "usual_markdown": float},
    "locations": {"location_id": str, "size": float, "visits": float},
    "peaks": {"day_of_year": int, "effect": float},
    "fit_errors": {"term": int, "other": int, "covariance": float},
}  # fmt: skip
"""The columns of each stored table. No table is empty. A model of an earlier format lacks the later ones."""


def resistance(
    share: FloatArray, age: FloatArray, shape: FloatArray | float, drift: FloatArray | float
) -> FloatArray:
    """Return the fall in log demand, divided by the elasticity, at a `share` of list price and an `age` of the season.

    The paper's drift R_t (condition 3.2) is exp(-drift * age).
    """
    return np.expm1(shape * (np.log(np.minimum(np.maximum(share, 1e-6), 10)) + drift * age)) / shape


def response(elasticity: FloatArray, lost: FloatArray) -> FloatArray:
    """Return the change in log demand for a `resistance` of `lost`, capped at MOST_LIFT.

    Without the cap, the expected demand after a cut would be infinite, because the elasticity is lognormal.
    """
    return np.minimum(-elasticity * lost, np.log(MOST_LIFT))


def knot_shares(age: FloatArray) -> FloatArray:
    """(..., knot) the weights that interpolate a profile between KNOTS."""
    return np.maximum(1 - np.abs(age[..., None] - KNOTS) / KNOTS[1], 0)


def usual_errors(elasticity_error: float) -> FloatArray:
    """The terms' covariance where no fit gives one."""
    return np.diag(np.r_[elasticity_error, 0.3, 0.05, np.full(len(KNOTS), 0.05)] ** 2)


@dataclass(frozen=True)
class CategoryPrior:
    """The prior for one category's items, as `fit_category` returns it. Spreads are standard deviations of logs."""

    source: str  # "past seasons", "past seasons, configured elasticity", "configured" or "price tests"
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
    tests: int = 0  # periods of an item-location
    # By the tests alone, where they show it, and as if no price had been moved at random.
    tested_elasticity: float = np.nan
    plain_elasticity: float = np.nan
    insight: float = 0.0
    wander: float = 0.0  # the deviation of the lasting change in an item's log demand over its season
    bias_error: float = UNTESTED_DOUBT  # in the log elasticity, beside `elasticity_error`
    # (knot,) the merchants' mean change in log price by then
    usual_markdown: FloatArray = field(default_factory=lambda: np.zeros(len(KNOTS)))
    errors: FloatArray | None = None  # (TERMS, TERMS) their covariance
    peaks: FloatArray = field(default_factory=lambda: np.zeros(DAYS))  # (day of the year,) log effects

    @property
    def evidence(self) -> str:
        if np.isfinite(self.tested_elasticity):
            return "tested"
        return "assumed" if "configured" in self.source else "observed"

    @property
    def term_errors(self) -> FloatArray:
        return usual_errors(self.elasticity_error) if self.errors is None else self.errors

    @property
    def summary(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in TABLES["fit_summary"]}

    @property
    def covariance(self) -> FloatArray:
        """(2, 2) of an item's level and log elasticity."""
        spreads = np.array([self.level_spread, self.elasticity_spread])
        return np.outer(spreads, spreads) * np.array([[1, self.correlation], [self.correlation, 1]])

    def tables(self) -> dict[str, pd.DataFrame]:
        """The prior as the frames of TABLES. With no known location or peak, one row with no effect stands in."""
        locations = [(name, *values) for name, values in sorted(self.locations.items())] or [("", 0.0, 0.0)]
        days = np.flatnonzero(self.peaks) if self.peaks.any() else np.zeros(1, int)
        term, other = np.indices((TERMS, TERMS)).reshape(2, -1)
        return {
            "fit_summary": pd.DataFrame([self.summary]),
            "profile": pd.DataFrame(
                {"age": KNOTS, "effect": self.profile, "usual_markdown": self.usual_markdown}
            ),
            "locations": pd.DataFrame(locations, columns=list(TABLES["locations"])),
            "peaks": pd.DataFrame({"day_of_year": 1 + days, "effect": self.peaks[days]}),
            "fit_errors": pd.DataFrame(
                {"term": term, "other": other, "covariance": self.term_errors.ravel()}
            ),
        }

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """The inverse of `tables`. Rows may come in any order, and other columns are ignored."""
        row, kinds, places = tables["fit_summary"].iloc[0], TABLES["fit_summary"], tables["locations"]
        names = [each.name for each in fields(cls) if each.name in kinds and pd.notna(row.get(each.name))]
        summary: dict[str, Any] = {name: kinds[name](row[name]) for name in names}
        if (errors := tables.get("fit_errors")) is not None and len(errors):
            ordered = errors.sort_values(["term", "other"])
            summary["errors"] = ordered["covariance"].to_numpy(float).reshape(TERMS, TERMS)
        if (peaks := tables.get("peaks")) is not None:
            summary["peaks"] = np.bincount(
                peaks["day_of_year"].to_numpy(int) - 1, peaks["effect"].to_numpy(float), DAYS
            )
        rows = zip(places["location_id"], places["size"], places["visits"], strict=True)
        locations = {name: (float(size), float(visits)) for name, size, visits in rows if name}
        by_age = tables["profile"].sort_values("age").reindex(columns=["effect", "usual_markdown"])
        profile, usual = np.nan_to_num(by_age.to_numpy(float)).T
        return cls(**summary, profile=profile, usual_markdown=usual, locations=locations)
