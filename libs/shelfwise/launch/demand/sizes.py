"""Size curves: how a product type's demand divides among sizes (q in section 2.3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.launch.demand.history import labels


def product_types(styles: pd.DataFrame) -> np.ndarray:
    """Return each style's product type, or its subclass if it has none."""
    given = labels(styles, "product_type")
    return given.where(given != "", labels(styles, "subclass")).to_numpy()


def fit_size_curves(
    offers: pd.DataFrame, items: pd.DataFrame, row: IntArray, arrived: FloatArray
) -> pd.DataFrame:
    """Estimate each size's share of its product type's demand, as product_type, size and share.

    `row` is each item's offer, and `arrived` is the share of demand that came while the item was in stock.
    Style effects and size effects are fitted alternately, so a size's share is not underestimated because it
    was absent or sold out.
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
        """Lay out the items that have stock by style and size, where `row` is each item's position in `styles`.

        A size that the curves lack gets the mean share of the style's other sizes. If they lack all of a
        style's sizes, the shares follow its stock.
        """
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
