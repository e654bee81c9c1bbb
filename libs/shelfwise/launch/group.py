"""What the optimiser needs to know of demand, for the styles of one event and subclass."""

from typing import Protocol

from shelfwise.arrays import FloatArray


class GroupDemand(Protocol):
    """Expected units sold, within each size's stock. Styles affect one another only through their mean price."""

    def sales_table(self, ladders: FloatArray, sums: FloatArray) -> FloatArray:
        """(style, rung, sum), when a style is at a rung and all the group's prices add up to a sum.

        `ladders` is (style, rung), padded with NaN, for which any value will do. `sums` ascends.
        """
        ...

    def sales(self, prices: FloatArray) -> FloatArray:
        """(style,) at the prices (style,), as published: not flattered by the optimiser having chosen them."""
        ...
