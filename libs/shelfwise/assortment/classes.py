"""Classes of shopper, each of which follows a logit, in every draw of a fit.

A logit is itself a distribution over preference lists (Plackett and Luce), so this is the paper's mixture with a
smooth set of lists in place of each single one.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Classes:
    """One store's shoppers over a season. Class k of one draw need not resemble class k of another."""

    shoppers: FloatArray  # (draw, class)
    attraction: FloatArray  # (draw, class, product), where buying nothing weighs 1
    # (product,) a number below the count of products, which a like-product shares with its new products. Those of
    # a family that are on offer split one product's attraction evenly.
    family: IntArray
    surprise: FloatArray  # (draw, product) a factor on choices, whose mean is one in either half of the draws

    def half(self, which: int) -> Self:
        """The first half of the draws (0), or the second (1). A single draw is both."""
        size = max(len(self.shoppers) // 2, 1)
        at = slice(-size, None) if which else slice(size)
        return replace(
            self, shoppers=self.shoppers[at], attraction=self.attraction[at], surprise=self.surprise[at]
        )

    def presence(self, offered: BoolArray) -> FloatArray:
        """(product,) the part of its attraction that each product has."""
        return offered / np.maximum(self._relatives(offered), 1)

    def choices(self, offered: BoolArray) -> FloatArray:
        """(draw, product) shoppers who choose each product, before any surprise."""
        presence = self.presence(offered)
        return self._spread(self.shoppers / (1 + self.attraction @ presence)) * presence

    def if_carried(self, offered: BoolArray) -> FloatArray:
        """(draw, product) `choices`, with each product that is not in the range added alone."""
        relatives = self._relatives(offered)
        pull = (self.attraction @ self.presence(offered))[..., None] + self.attraction * (relatives == 0)
        chosen = np.einsum("dk,dkp->dp", self.shoppers, self.attraction / (1 + pull))
        return chosen / (relatives + ~offered)

    def switches(self, offered: BoolArray, products: IntArray) -> FloatArray:
        """(chosen product, product + 1) where the shoppers of `products` go in their absence, as a mean of the draws.

        The last column is buying nothing.
        """
        presence, relatives = self.presence(offered), self._relatives(offered)
        attraction = self.attraction.reshape(-1, len(offered))
        own = attraction[:, products]
        others = 1 + ((attraction @ presence)[:, None] - own * presence[products]).clip(0)
        moved = self.shoppers.reshape(-1, 1) / len(self.shoppers) * own / (others + own) / others
        flows = np.column_stack([moved.T @ (attraction * presence), moved.sum(axis=0)])
        flows[np.arange(len(products)), products] = 0
        for row in np.flatnonzero((relatives - offered)[products]):  # all go to the rest of its family
            kin = offered & (self.family == self.family[products[row]])
            kin[products[row]] = False
            flows[row] = flows[row].sum() * np.append(kin, False) / kin.sum()
        return flows

    def _relatives(self, offered: BoolArray) -> FloatArray:
        """(product,) how many of its family are on offer, itself included."""
        return np.bincount(self.family, offered, len(offered))[self.family].astype(float)

    def _spread(self, reach: FloatArray) -> FloatArray:
        return (reach[:, None] @ self.attraction)[:, 0]
