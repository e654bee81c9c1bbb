"""One category's demand in one store, as a function of the range on offer."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import BoolArray, FloatArray, IntArray

NO_PURCHASE = -1


@dataclass(frozen=True)
class StoreDemand:
    """The paper's D_js(M): shoppers who follow preference lists, blended with shoppers who follow a logit.

    Either part may be empty. Shoppers are counted over the whole season to plan.
    """

    lists: IntArray  # (list, depth) products, best first; a list ends at its first NO_PURCHASE
    list_shoppers: FloatArray  # (list,)
    attraction: FloatArray  # (product,) logit weights, where buying nothing weighs 1
    logit_shoppers: float
    units_per_choice: FloatArray  # (product,) units that a shopper takes on choosing the product

    def choices(self, offered: BoolArray) -> FloatArray:
        """Shoppers who choose each product, (product,), when `offered` (product,) is the range."""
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
