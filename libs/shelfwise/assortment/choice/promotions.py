"""Past promotions, read from the prices paid and the flags on till lines, so that they are not taken for appeal."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.assortment.choice.observations import Observations

DISCOUNT = "discount"
_LEAST_CUT, _DEEPEST_CUT = 0.03, 1.0  # of a log price
_PRIORS = {
    True: (2.0, 1.5),
    False: (0.2, 0.6),
}  # the mean and doubt of the log lift, of a discount and of a flag


@dataclass(frozen=True)
class Promotions:
    """The cells and products that had one."""

    names: list[str]
    cell: IntArray  # (promotion,)
    product: IntArray
    terms: FloatArray  # (promotion, name)

    @property
    def count(self) -> int:
        return len(self.cell)

    def of(self, values: FloatArray) -> FloatArray:
        """(promotion,) of an array (cell, product)."""
        return values[self.cell, self.product]

    def by_pair(self, values: FloatArray, store: IntArray) -> FloatArray:
        """(promotion,) of an array (store, product)."""
        return values[store[self.cell], self.product]

    def usual_lift(self) -> FloatArray:
        return np.array([_PRIORS[name == DISCOUNT][0] for name in self.names])

    def scale(self, values: np.ndarray, lift: FloatArray) -> None:
        """Multiply an array (cell, product), in place, by what these log lifts do to attraction."""
        values[self.cell, self.product] *= np.exp(self.terms @ lift)

    def draw_lift(
        self, lift: FloatArray, bought: FloatArray, expected: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """The log lifts (name,), by Laplace's approximation.

        Purchases (promotion,) are Poisson, with means `expected` at `lift`.
        """
        prior = np.array([_PRIORS[name == DISCOUNT][1] for name in self.names]) ** -2
        precision = self.terms.T * ((bought + expected) / 2) @ self.terms + np.diag(prior)
        slope = (bought - expected) @ self.terms - (lift - self.usual_lift()) * prior
        noise = np.linalg.cholesky(precision) @ rng.standard_normal(len(lift))
        return lift + np.linalg.solve(precision, slope + noise)


def read_promotions(choices: pd.DataFrame, seen: Observations, prices: FloatArray) -> Promotions:
    """From the optional columns price and promo_* of `choices`. `prices` (product,) are the coming season's, or NaN.

    Only a sale shows a promotion. A store that sold none of a product in a week is taken to have had the others' terms.
    """
    names = sorted(name for name in choices if name.startswith("promo_") or name == "price")
    rows = choices[choices["product_id"].notna() & (choices["visits"] > 0)]
    cell, product = seen.cells_of(rows), seen.product_ids.get_indexer(rows["product_id"])
    weeks = seen.week - seen.week.min()
    terms = {}
    for name in names:
        values = rows[name].to_numpy(float, na_value=np.nan)
        values = (
            np.log(np.where(values > 0, values, np.nan)) if name == "price" else np.nan_to_num(values).clip(0)
        )
        known = ~np.isnan(values)
        if not values[known].any():
            continue
        order = np.flatnonzero(known)[np.lexsort((values[known], rows["visits"].to_numpy()[known]))]
        own, totals = (
            np.zeros((2, *seen.offered.shape)),
            np.zeros((2, weeks.max() + 1, seen.offered.shape[1])),
        )
        weight = rows["visits"].to_numpy(float)[order]
        for total, amounts in zip(own, (weight * values[order], weight), strict=True):
            np.add.at(total, (cell[order], product[order]), amounts)
        sold = own[1] > 0
        mean = own[0] / np.maximum(own[1], 1e-12)
        for total, amounts in zip(totals, (mean, sold), strict=True):
            np.add.at(total, weeks, amounts)
        weekly = np.where(totals[1] > 0, totals[0] / np.maximum(totals[1], 1), np.nan)
        grid = np.where(sold, mean, weekly[weeks])
        if name == "price":
            cut = np.nan_to_num(_regular(weekly, prices) - grid)
            terms[DISCOUNT] = np.where(cut > _LEAST_CUT, np.minimum(cut, _DEEPEST_CUT), 0)
        else:
            terms[name] = np.nan_to_num(grid) / values.max()
    cell, product = np.nonzero(sum(terms.values(), np.zeros(seen.offered.shape, bool)) * seen.offered)
    columns = np.array([values[cell, product] for values in terms.values()]).reshape(len(terms), len(cell))
    return Promotions(list(terms), cell, product, columns.T)


def _regular(weekly: FloatArray, prices: FloatArray) -> FloatArray:
    """(product,) the log price that demand is forecast at: the coming season's, as far as the history has seen it."""
    usual, high = pd.DataFrame(weekly).quantile([0.5, 0.95]).to_numpy()
    return np.where(
        prices > 0, np.clip(np.log(np.where(prices > 0, prices, 1)), usual, high), (usual + high) / 2
    )
