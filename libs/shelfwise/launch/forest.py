"""Regression trees as flat arrays of numbers, and the sales they forecast for a group of competing styles."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.errors import InputError
from shelfwise.launch.size_cap import expected_sales
from shelfwise.launch.tree_walk import DISCOUNT, LEAF, PRICE, RELATIVE_PRICE, Nodes, walk_rows, walk_sums

__all__ = ["DISCOUNT", "PRICE", "RELATIVE_PRICE", "Forest", "ForestDemand", "expected_sales"]

_COLUMNS = {
    "tree": "int64",
    "node": "int64",
    "feature": "int64",
    "threshold": "float64",
    "left": "int64",
    "right": "int64",
    "missing_left": "int64",
    "value": "float64",
    "boosted": "int64",
}


@dataclass(frozen=True)
class Forest:
    """Trees whose features 0, 1 and 2 are price, discount off MSRP and price over the group's mean price.

    Arrays are (node,) over all the trees, except `roots`. Bagged trees each forecast demand, and are
    averaged. Boosted trees add up to the logarithm of demand.
    """

    roots: IntArray  # (tree,) each tree's nodes follow its root
    feature: IntArray  # -1 at a leaf
    threshold: FloatArray  # at or below it, go left
    left: IntArray
    right: IntArray
    missing_left: BoolArray
    value: FloatArray
    boosted: bool = False

    @classmethod
    def from_trees(cls, trees: Iterable[Any]) -> Self:
        """Build a forest from fitted DecisionTreeRegressors that each saw every column, such as `estimators_`."""
        parts = [
            (
                np.where(tree.children_left < 0, LEAF, tree.feature),
                tree.threshold,
                tree.children_left,
                tree.children_right,
                tree.missing_go_to_left,
                tree.value[:, 0, 0],
            )
            for tree in (estimator.tree_ for estimator in trees)
        ]
        return cls.from_nodes(parts)

    @classmethod
    def from_nodes(cls, trees: list[Any]) -> Self:
        """Concatenate the trees' six node arrays, renumbering nodes that are counted from their own tree's root."""
        sizes = np.array([len(tree[0]) for tree in trees], dtype=np.int64)
        roots = np.cumsum(sizes) - sizes
        feature, threshold, left, right, missing_left, value = map(np.concatenate, zip(*trees, strict=True))
        offset = np.repeat(roots, sizes)
        left, right = (np.where(feature == LEAF, LEAF, child + offset) for child in (left, right))
        # A split on missing values alone has an infinite threshold, which not every table format keeps.
        threshold = np.minimum(threshold, np.finfo(np.float64).max)
        return cls(roots, feature, threshold, left, right, missing_left.astype(bool), value)

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each node. `threshold` and `value` are floats, and the other columns are integers."""
        node = np.arange(len(self.feature))
        derived = {"tree": np.searchsorted(self.roots, node, side="right") - 1, "node": node}
        columns = {name: derived[name] if name in derived else getattr(self, name) for name in _COLUMNS}
        return pd.DataFrame(columns).astype(_COLUMNS)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Self:
        """The inverse of `to_frame`. Rows may come in any order, and other columns are ignored."""
        rows = frame.sort_values("node")[list(_COLUMNS)].astype(_COLUMNS)
        node = np.arange(len(rows))
        children = rows[["left", "right"]].to_numpy()
        in_order = ((children > node[:, None]) & (children < len(rows))).all(axis=1)
        if rows.empty or (rows["node"] != node).any() or not (in_order | (rows["feature"] == LEAF)).all():
            raise InputError("The stored trees have missing or repeated nodes. Fit the model again.")
        return cls(
            roots=np.flatnonzero(np.diff(rows["tree"].to_numpy(), prepend=-1)),
            feature=np.array(rows["feature"]),
            threshold=np.array(rows["threshold"]),
            left=np.array(rows["left"]),
            right=np.array(rows["right"]),
            missing_left=rows["missing_left"].to_numpy(dtype=bool),
            value=np.array(rows["value"]),
            boosted=bool(rows["boosted"].iloc[0]),
        )

    @property
    def nodes(self) -> Nodes:
        """The arrays, as the compiled walks take them."""
        return self.roots, self.feature, self.threshold, self.left, self.right, self.missing_left, self.value

    def as_compared(self, features: FloatArray) -> FloatArray:
        """Round the features (row, feature) as scikit-learn does: to single precision, unless boosted."""
        if features.ndim != 2 or features.shape[1] <= self.feature.max():
            raise InputError("The trees were fitted on more features than were given. Fit the model again.")
        return np.array(features if self.boosted else features.astype(np.float32), np.float64, order="C")

    def predict_each(self, features: FloatArray) -> FloatArray:
        """(tree, row) demand by each bagged tree. Boosted trees make one forecast together: (1, row)."""
        leaves = walk_rows(self.nodes, self.as_compared(features))
        return np.exp(leaves.sum(axis=0, keepdims=True)) if self.boosted else leaves

    def predict(self, features: FloatArray) -> FloatArray:
        """Return the mean demand before any stock cap, (row,)."""
        return self.predict_each(features).mean(axis=0)


@dataclass(frozen=True)
class ForestDemand:
    """A GroupDemand: each tree's forecast is capped by each size's stock, and then the trees are averaged."""

    forest: Forest
    features: FloatArray  # (style, feature); the three price columns are placeholders
    msrp: FloatArray  # (style,)
    shares: FloatArray  # (style, size) of the style's demand, padded with 0
    stock: FloatArray  # (style, size), padded with 0
    poisson: bool = True

    def features_at(self, prices: FloatArray) -> FloatArray:
        """Return the features (style, feature) when the group is at `prices` (style,)."""
        features = np.array(self.features, dtype=np.float64)
        features[:, PRICE] = prices
        features[:, DISCOUNT] = 1 - prices / self.msrp
        features[:, RELATIVE_PRICE] = prices / self._mean_price(np.asarray(prices.sum()))
        return features

    def sales(self, prices: FloatArray) -> FloatArray:
        """Return the expected sales (style,) at `prices` (style,)."""
        demand = self.forest.predict_each(self.features_at(prices))
        return expected_sales(demand, self.shares, self.stock, self.poisson).mean(axis=0)

    def sales_table(self, ladders: FloatArray, sums: FloatArray) -> FloatArray:
        """Return the expected sales (style, rung, sum), which are zero where NaN pads `ladders`. `sums` ascends."""
        ladders, msrp, shares, stock = (
            np.array(array, dtype=np.float64, order="C")
            for array in (ladders, self.msrp, self.shares, self.stock)
        )
        if not len(ladders) == len(msrp) == len(shares) == len(self.features) or shares.shape != stock.shape:
            raise InputError(
                "The ladders, features, MSRPs, size shares and stock must cover the same styles."
            )
        table = np.zeros((*ladders.shape, len(sums)))
        if not table.size:
            return table
        order = np.argsort(ladders, axis=1, kind="stable")
        ladders = np.take_along_axis(ladders, order, axis=1)
        rows = np.repeat(np.asarray(self.features, dtype=np.float64), ladders.shape[1], axis=0)
        rows[:, PRICE], rows[:, DISCOUNT] = ladders.ravel(), (1 - ladders / msrp[:, None]).ravel()
        forest, mean_prices = self.forest, self._mean_price(sums)
        features = forest.as_compared(rows).reshape(*ladders.shape, -1)
        walk_sums(
            forest.nodes, forest.boosted, features, ladders, mean_prices, shares, stock, self.poisson, table
        )
        for style in np.flatnonzero((np.diff(order) < 0).any(axis=1)):
            table[style, order[style]] = table[style].copy()
        return table

    def _mean_price(self, sums: FloatArray) -> FloatArray:
        # Rounded, so that the order in which prices were added cannot move a style across a split.
        return np.round(sums, 4) / len(self.msrp)
