"""One category's demand in one store, as a function of the range on offer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.assortment.classes import Classes

NO_PURCHASE = -1


@dataclass(frozen=True)
class StoreDemand:
    """The paper's D_js(M): the sum of shoppers who follow preference lists, one logit, and classes.

    Any part may be empty. Shoppers are counted over the whole season to plan. Only the classes have draws.
    """

    lists: IntArray  # (list, depth) products, best first; a list ends at its first NO_PURCHASE
    list_shoppers: FloatArray  # (list,)
    attraction: FloatArray  # (product,) logit weights, where buying nothing weighs 1
    logit_shoppers: float
    units_per_choice: FloatArray  # (product,) units that a shopper takes on choosing the product
    classes: Classes | None = None

    @cached_property
    def choosing(self) -> "StoreDemand":
        """With the half of the draws on which a plan is chosen."""
        return replace(self, classes=self.classes and self.classes.half(0))

    @cached_property
    def valuing(self) -> "StoreDemand":
        """With the other half, on which it is valued."""
        return replace(self, classes=self.classes and self.classes.half(1))

    def choices(self, offered: BoolArray) -> FloatArray:
        """Shoppers who choose each product, (product,), when `offered` (product,) is the range."""
        return self._certain(offered) + (self.classes.choices(offered).mean(axis=0) if self.classes else 0)

    def _certain(self, offered: BoolArray) -> FloatArray:
        if not (self.logit_shoppers or self.lists.size):
            return np.zeros(len(offered))
        weights = self.attraction * offered
        chosen = self.logit_shoppers * weights / (1 + weights.sum())
        if self.lists.size:
            stops = np.append(offered, True)[self.lists]
            first = self.lists[np.arange(len(self.lists)), stops.argmax(axis=1)]
            buys = stops.any(axis=1) & (first != NO_PURCHASE)
            chosen += np.bincount(first[buys], self.list_shoppers[buys], minlength=len(offered))
        return chosen

    def units(self, offered: BoolArray) -> FloatArray:
        """Expected units demanded of each product, (product,)."""
        return self.choices(offered) * self.units_per_choice

    def draws(self, offered: BoolArray) -> FloatArray:
        """`units` in each draw, (draw, product). Without classes there is one draw."""
        if not self.classes:
            return self.units(offered)[None]
        doubtful = self.classes.choices(offered) * self.classes.surprise
        return (self._certain(offered) + doubtful) * self.units_per_choice

    def if_carried(self, offered: BoolArray) -> FloatArray:
        """`draws`, with each product that is not in the range added alone."""
        certain = self._certain(offered)
        if self.logit_shoppers or self.lists.size:
            for product in np.flatnonzero(~offered):
                certain[product] = self._certain(offered | (np.arange(len(offered)) == product))[product]
        doubtful = (
            self.classes.if_carried(offered) * self.classes.surprise if self.classes else np.zeros((1, 1))
        )
        return (certain + doubtful) * self.units_per_choice
