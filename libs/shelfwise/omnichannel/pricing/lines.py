"""The chosen prices as rows for a merchant."""

import numpy as np

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.product import Product
from shelfwise.omnichannel.pricing.reasons import Explanation

COLUMNS = (
    *("zone_id", "channel", "current_price", "price", "expected_units", "expected_revenue"),
    *("expected_profit", "current_units", "current_profit", "reason"),
)


def price_lines(
    product: Product, prices: FloatArray, units: FloatArray, before: FloatArray, why: Explanation
) -> dict[str, np.ndarray]:
    """The columns of a product's lines. `units` and `before` are sold at `prices` and at today's."""
    demand, cells = product.demand, product.cells
    columns = (
        np.array(demand.zones, dtype=object)[cells[0]],
        np.array(demand.channels, dtype=object)[cells[1]],
        product.today[cells],
        prices[cells],
        units[cells],
        (prices * units)[cells],
        ((prices - product.cost) * units)[cells],
        before[cells],
        ((product.today - product.cost) * before)[cells],
        why.reasons[cells],
    )
    return dict(zip(COLUMNS, columns, strict=True))
