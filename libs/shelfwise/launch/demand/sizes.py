"""Size curves: how a product type's demand divides among sizes (q in section 2.3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.launch.demand.history import labels


def product_types(styles: pd.DataFrame) -> np.ndarray:
    """The subclass stands in where no product type is given."""
    given = labels(styles, "product_type")
    return given.where(given != "", labels(styles, "subclass")).to_numpy()


def fit_size_curves(
    offers: pd.DataFrame, items: pd.DataFrame, row: IntArray, arrived: FloatArray
) -> pd.DataFrame:
    """product_type, size, share. `row` is each item's offer, and `arrived` the share of demand it was there for.

    Style and size effects are fitted in turn, so a size is not marked down for being absent or selling out.
    """
    sizes = pd.MultiIndex.from_arrays([product_types(offers)[row], labels(items, "size")])
    size, found = sizes.factorize(sort=True)
    sold, weight = items["sold"].to_numpy(float), np.ones(len(found))
    for _ in range(30):
        rate = np.bincount(row, sold) / np.bincount(row, weight[size] * arrived)
        weight = (np.bincount(size, sold) + 2) / (np.bincount(size, rate[row] * arrived) + 2)
    curves = pd.DataFrame(list(found), columns=["product_type", "size"]).assign(share=weight)
    return curves.assign(share=weight / curves.groupby("product_type")["share"].transform("sum"))


@dataclass(frozen=True)
class SizedStock:
    """The sizes that styles have in stock, padded with 0."""

    shares: FloatArray  # (style, size) of the demand for the stocked sizes
    units: FloatArray  # (style, size)
    popularity: FloatArray  # (style,) share of the size curve in stock
    item_share: FloatArray  # (item,) `shares`, in the order of the items given

    @classmethod
    def of(
        cls, curves: pd.DataFrame, styles: pd.DataFrame, row: IntArray, size: pd.Series, units: FloatArray
    ) -> Self:
        """From items with stock. A new size counts as the style's average one; if all are new, stock is the guide."""
        known = dict(
            zip(zip(curves["product_type"], curves["size"], strict=True), curves["share"], strict=True)
        )
        share = pd.Series(
            [known.get(key, np.nan) for key in zip(product_types(styles)[row], size, strict=True)],
            dtype=float,
        )
        share = share.fillna(share.groupby(row).transform("mean"))
        weight = share.fillna(pd.Series(units / np.bincount(row, units)[row])).to_numpy()
        covered = np.bincount(row, weight, minlength=len(styles))
        slot = share.groupby(row).cumcount().to_numpy()
        shares, stock = np.zeros((2, len(styles), slot.max(initial=0) + 1))
        shares[row, slot], stock[row, slot] = weight / covered[row], units
        return cls(shares, stock, np.clip(covered, 0.01, 1).astype(float), shares[row, slot])

    def features(self) -> FloatArray:
        """(style, 2): size popularity and total stock."""
        return np.column_stack([self.popularity, self.units.sum(axis=1)])
