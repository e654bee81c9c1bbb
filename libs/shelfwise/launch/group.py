"""What the optimiser needs to know of demand, for the styles of one event and subclass."""

from typing import Protocol

from shelfwise.arrays import FloatArray


class GroupDemand(Protocol):
    """Expected units sold, within each size's stock. Styles affect one another only through their mean price."""

    def sales_table(self, ladders: FloatArray, sums: FloatArray) -> FloatArray:
        """Return each style's sales (style, rung, sum) at each rung of its ladder and each sum of the group's prices.

        `ladders` is (style, rung), padded with NaN. The result may hold any value at the padding. `sums`
        ascends.
        """
        ...

    def sales(self, prices: FloatArray) -> FloatArray:
        """Return the sales (style,) to publish for `prices` (style,).

        Unlike `sales_table`, this forecast should not be biased upwards by the optimiser's choice of those
        prices.
        """
        ...
