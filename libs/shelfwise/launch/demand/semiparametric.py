"""Demand as a flexible base times a smooth response to price.

    log demand = category effects + log-linear terms + boosted trees (none of which see a price)
                 - sensitivity[subclass] x price / MSRP - comparison x log(price / the group's mean price)

Where there are price tests or repeats, CLUES are added. They take up what a planned price says of a style's appeal.

Both price coefficients are kept at or above 0. The style's true rate is gamma-distributed around this mean.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from shelfwise.arrays import FloatArray
from shelfwise.launch.demand.features import column
from shelfwise.launch.demand.history import labels, price_tests, repeats
from shelfwise.launch.demand.sizes import SizedStock
from shelfwise.launch.forest import Forest
from shelfwise.sales import capped_sales

CATEGORIES = ("subclass", "class", "brand", "brand_tier", "color", "event_type")
LOGGED = ("msrp", "competing_styles", "concurrent_events", "event_hours", "size_popularity", "stock")
CLUES = ("planned_price", "planned_relative_price", "repeat", "repeat_price")
KNOTS = 25


def category_labels(offers: pd.DataFrame) -> dict[str, pd.Series]:
    starts = offers["starts_at"].dt
    timing = {"start_hour": starts.hour, "weekday": starts.weekday, "month": starts.month}
    return {name: labels(offers, name) for name in CATEGORIES} | {
        name: part.astype(str) for name, part in timing.items()
    }


def logged(features: FloatArray) -> FloatArray:
    """Return the logarithms of the LOGGED features, (offer, feature)."""
    return np.log(np.maximum(np.column_stack([column(features, name) for name in LOGGED]), 0.01))


def dearness(share_of_msrp: FloatArray) -> FloatArray:
    """Compute the price regressor, which is price / MSRP minus 0.5.

    Above the MSRP it grows only logarithmically, so that a mistyped MSRP has little influence on the fit.
    """
    return np.minimum(share_of_msrp, 1) + np.log(np.maximum(share_of_msrp, 1)) - 0.5


def clues(offers: pd.DataFrame) -> FloatArray:
    """The CLUES, (offer, clue). They stay as they are when the optimiser moves a price."""
    planned, again = offers["price"].astype(float) / (1 + price_tests(offers)), repeats(offers)
    page = planned.groupby([offers["event_id"], labels(offers, "subclass")]).transform("mean")
    dear = dearness((planned / offers["msrp"]).to_numpy(float))
    return np.nan_to_num(np.column_stack([dear, np.log(planned / page), again, again * dear]))


@dataclass(frozen=True)
class Semiparametric:
    """The fitted model.

    `effects` has the columns term, level and value, and a level that is not listed has no effect.
    """

    effects: pd.DataFrame
    boosting: Forest
    shape: float

    def _values(self, term: str) -> pd.Series:
        return self.effects[self.effects["term"] == term].set_index("level")["value"]

    def offer_terms(self, offers: pd.DataFrame) -> FloatArray:
        """(offer, 2): the sum of the category effects, and the price sensitivity."""
        linear = self._values("linear")
        appeal = sum(
            level.map(self._values(term)).fillna(0).to_numpy(float)
            for term, level in category_labels(offers).items()
        )
        appeal = appeal + clues(offers) @ linear.reindex(CLUES).fillna(0).to_numpy(float)
        own = labels(offers, "subclass").map(self._values("sensitivity")).fillna(0).to_numpy(float)
        # A subclass whose estimated sensitivity is not positive uses the department's. Otherwise noise alone
        # would send its prices to their upper limits.
        sensitivity = np.where(
            linear["sensitivity"] + own > 0, linear["sensitivity"] + own, linear["sensitivity"]
        )
        return np.column_stack([linear["intercept"] + appeal, np.maximum(sensitivity, 0)])

    def for_styles(self, features: FloatArray, terms: FloatArray, stock: SizedStock) -> "SmoothDemand":
        linear = self._values("linear")
        log_linear = terms[:, 0] + logged(features) @ linear[list(LOGGED)].to_numpy()
        base = np.exp(log_linear) * self.boosting.predict(features)
        return SmoothDemand(
            base,
            terms[:, 1],
            linear["comparison"],
            column(features, "msrp"),
            self.shape,
            stock,
            column(features, "price"),
        )


@dataclass(frozen=True)
class SmoothDemand:
    """A `GroupDemand` whose sales average over both the uncertainty in each style's appeal and Poisson noise."""

    base: FloatArray  # (style,)
    sensitivity: FloatArray  # (style,)
    comparison: float
    msrp: FloatArray  # (style,)
    shape: float
    stock: SizedStock
    current: FloatArray  # (style,) prices
    margin: float = 0.0  # extra elasticity above the current price
    caution: float = (
        0.0  # the elasticity that is set against any change in choosing prices, but not in valuing them
    )

    def demand(self, prices: FloatArray, relative: FloatArray) -> FloatArray:
        """Return the mean demand before any stock cap. The last axis of the arrays is the style."""
        base = self.base * np.maximum(prices / self.current, 1) ** -self.margin
        return base * np.exp(-self.sensitivity * dearness(prices / self.msrp)) * relative**-self.comparison

    def sales_of(self, demand: FloatArray) -> FloatArray:
        return capped_sales(demand[..., None] * self.stock.shares, self.stock.units, self.shape).sum(axis=-1)

    def sales(self, prices: FloatArray) -> FloatArray:
        return self.sales_of(self.demand(prices, prices / prices.mean()))

    def sales_table(self, ladders: FloatArray, sums: FloatArray) -> FloatArray:
        # Sales vary smoothly with the sum of prices, so a spline through a few sums gives the rest to many
        # digits.
        knots = sums if len(sums) <= KNOTS else np.geomspace(sums[0], sums[-1], KNOTS)
        prices = np.where(np.isnan(ladders), self.msrp[:, None], ladders).T
        wary = np.exp(-self.caution * np.abs(np.log(prices / self.current)))
        table = self.sales_of(wary * self.demand(prices, prices * len(ladders) / knots[:, None, None])).T
        return np.ascontiguousarray(table if knots is sums else CubicSpline(knots, table, axis=2)(sums))
