"""A department's fitted model, which is stored as tables and forecasts the demand for coming styles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.launch.demand.features import OFFER_FEATURES, TOTALS, offer_features
from shelfwise.launch.demand.history import KEYS, labels, repeats
from shelfwise.launch.demand.semiparametric import Semiparametric
from shelfwise.launch.demand.sizes import SizedStock
from shelfwise.launch.forest import Forest, ForestDemand
from shelfwise.launch.group import GroupDemand
from shelfwise.price_tests import UNTESTED_DOUBT
from shelfwise.stored import Layout, laid_out, read_summary

FEATURE_COLUMNS = [f"f{number}" for number in range(len(OFFER_FEATURES) + 2)]
"""f0 to f28: OFFER_FEATURES, then the style's category effects and its price sensitivity."""

TABLES: Layout = {
    "fit_summary": {
        "model": str, "offers": int, "events": int, "min_leaf": int, "complexity": float, "boosting_rounds": int,
        "cv_error": float, "price_variation": float, "elasticity": float, "elasticity_error": float,
        "lost_sales_share": float, "shape": float, "lowest_price": float, "highest_price": float,
        "lowest_share_of_msrp": float, "highest_share_of_msrp": float, "trusted": int, "converged": int,
        "elasticity_margin": float, "warning": str, "evidence": str, "tests": int, "plain_elasticity": float,
        "tested_elasticity": float, "caution": float, "bias_error": float, "comparison_error": float,
        "error_correlation": float, "subclass_error": float, "holds_repeats": int,
    },
    "effects": {"term": str, "level": str, "value": float},
    "trees": {
        "forest": str, "tree": int, "node": int, "feature": int, "threshold": float, "left": int, "right": int,
        "missing_left": int, "value": float, "boosted": int,
    },
    "size_curves": {"product_type": str, "size": str, "share": float},
    "track_record": {"key": str, "known_from": float, **dict.fromkeys(TOTALS, float)},
}  # fmt: skip
"""The columns of each stored table. No table is empty, and only `warning` and `tested_elasticity` may be."""

# What a model of formats 1 to 3 stands for.
_EARLIER = {
    "evidence": "observed", "tests": 0, "plain_elasticity": np.nan, "tested_elasticity": np.nan, "caution": 0.0,
    "bias_error": UNTESTED_DOUBT, "comparison_error": 0.0, "error_correlation": 0.0, "subclass_error": 0.0,
    "holds_repeats": 0,
}  # fmt: skip


@dataclass(frozen=True)
class SecondOpinion:
    """A `GroupDemand` that chooses prices with one model and values them with another.

    The second model does not share the first one's errors, so the optimiser cannot inflate the value with
    them.
    """

    chooser: GroupDemand
    valuer: GroupDemand

    def sales_table(self, ladders: FloatArray, sums: FloatArray) -> FloatArray:
        return self.chooser.sales_table(ladders, sums)

    def sales(self, prices: FloatArray) -> FloatArray:
        return self.valuer.sales(prices)


@dataclass(frozen=True)
class LaunchModel:
    """One department's demand, as `fit_department` returns it."""

    summary: dict[str, Any]  # the row of `fit_summary`
    smooth: Semiparametric
    bagged: Forest | None  # where bagged trees choose the prices
    size_curves: pd.DataFrame
    record: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        """The model as the frames of TABLES."""
        forests = {"boosting": self.smooth.boosting, "bagged": self.bagged}
        trees = [forest.to_frame().assign(forest=name) for name, forest in forests.items() if forest]
        frames = {
            "fit_summary": pd.DataFrame([self.summary]),
            "effects": self.smooth.effects,
            "trees": pd.concat(trees),
            "size_curves": self.size_curves,
            "track_record": self.record,
        }
        return laid_out(frames, TABLES)

    @classmethod
    def from_tables(cls, tables: Mapping[str, pd.DataFrame]) -> Self:
        """The inverse of `tables`. Rows may come in any order, and other columns are ignored."""
        stored = tables["fit_summary"]
        if "evidence" not in stored or stored["evidence"].isna().all():
            stored = stored.assign(**_EARLIER)
        summary = read_summary({"fit_summary": stored}, TABLES)
        forests = {name: Forest.from_frame(nodes) for name, nodes in tables["trees"].groupby("forest")}
        effects, sizes = tables["effects"], tables["size_curves"]
        effects = effects.assign(level=labels(effects, "level"))  # an empty label may come back as null
        sizes = sizes.assign(product_type=labels(sizes, "product_type"), size=labels(sizes, "size"))
        smooth = Semiparametric(effects, forests["boosting"], float(summary["shape"]))
        return cls(
            summary,
            smooth,
            forests.get("bagged"),
            sizes,
            tables["track_record"][list(TABLES["track_record"])],
        )

    def features(self, offers: pd.DataFrame) -> pd.DataFrame:
        """Compute the features of the department's offers, which have the columns of `History.offers`.

        The result has event_id, style_id and FEATURE_COLUMNS. Include every event that has not ended: one
        that is under way is not priced, but counts among the `concurrent_events`.
        """
        values = np.empty((0, len(FEATURE_COLUMNS)))
        if len(offers):
            values = np.hstack([offer_features(offers, self.record), self.smooth.offer_terms(offers)])
        return offers[KEYS].reset_index(drop=True).join(pd.DataFrame(values, columns=FEATURE_COLUMNS))

    def group_demand(self, styles: pd.DataFrame, features: pd.DataFrame, stock: pd.DataFrame) -> GroupDemand:
        """Build the sales forecast that `price_group` takes, for one event and subclass.

        `styles` has style_id, price, subclass and product_type, and sets the order. `features` holds that
        event's rows of `self.features`. `stock` has style_id, size and units.
        """
        ids = pd.Index(styles["style_id"])
        values = features.set_index("style_id").loc[ids, FEATURE_COLUMNS].to_numpy(float)
        stock = stock[(stock["units"] > 0) & stock["style_id"].isin(ids)].sort_values(["style_id", "size"])
        row = ids.get_indexer(pd.Index(stock["style_id"]))
        sized = SizedStock.of(
            self.size_curves, styles, row, labels(stock, "size"), stock["units"].to_numpy(float)
        )
        full = np.hstack([values[:, :-2], sized.features()])
        smooth = self.smooth.for_styles(full, values[:, -2:], sized)
        current, margin = styles["price"].to_numpy(float), float(self.summary["elasticity_margin"])
        smooth = replace(smooth, current=current, margin=margin, caution=float(self.summary["caution"]))
        if self.bagged is None:
            return smooth
        return SecondOpinion(ForestDemand(self.bagged, full, smooth.msrp, sized.shares, sized.units), smooth)

    def held_repeats(self, styles: pd.DataFrame) -> BoolArray:
        """(style,) those that keep their price because their optional column `repeat` is true."""
        return repeats(styles.reindex(columns=["repeat"])) & bool(self.summary["holds_repeats"])

    def seen(self, styles: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        """Return the lowest and highest price that history supports for each style, each (style,).

        `styles` has price and msrp. Both limits are the current price if the price response is not trusted,
        or if the current price is itself outside the range, or for one of the `held_repeats`.
        """
        price, msrp, summary = styles["price"].to_numpy(float), styles["msrp"].to_numpy(float), self.summary
        low = np.maximum(summary["lowest_price"], summary["lowest_share_of_msrp"] * msrp)
        high = np.minimum(summary["highest_price"], summary["highest_share_of_msrp"] * msrp)
        free = (low <= price) & (price <= high) & bool(summary["trusted"]) & ~self.held_repeats(styles)
        return np.where(free, low, price), np.where(free, high, price)
