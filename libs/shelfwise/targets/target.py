"""A limit on what some partitions sell and earn together, as one linear inequality."""

from dataclasses import dataclass

import numpy as np

from shelfwise.arrays import FloatArray

MEASURES = ("revenue", "markdown", "cost", "units", "leftover")
"""What a plan uses and makes. Money is before tax, and `leftover` is the closing stock."""
KINDS = ("markdown_budget", "sell_through", "closing_stock", "margin", "margin_amount")
SHARES, OF_STOCK, OF_MARGIN = (
    ("sell_through", "margin"),
    ("sell_through", "closing_stock"),
    ("margin", "margin_amount"),
)
_ROUNDING = 1e-7


def usage(
    units: FloatArray, revenue: FloatArray, regular: FloatArray, cost: FloatArray, stock: float
) -> FloatArray:
    """(measure,) from lines with their units sold, their revenue, and the regular price and cost of a unit."""
    return np.array(
        [revenue.sum(), units @ regular - revenue.sum(), units @ cost, units.sum(), stock - units.sum()]
    )


@dataclass(frozen=True)
class Target:
    """It holds when `terms @ used >= least`, where `used` (measure,) adds up the partitions that it covers."""

    name: str
    kind: str
    limit: float
    covers: tuple[dict[str, str], ...] = ({},)  # a partition is covered if it has all the values of any one

    @property
    def terms(self) -> FloatArray:
        by_kind: dict[str, dict[str, float]] = {
            "markdown_budget": {"markdown": -1},
            "sell_through": {"units": 1 - self.limit, "leftover": -self.limit},
            "closing_stock": {"leftover": -1},
            "margin": {"revenue": 1 - self.limit, "cost": -1},
            "margin_amount": {"revenue": 1, "cost": -1},
        }
        return np.array([by_kind[self.kind].get(name, 0) for name in MEASURES], float)

    @property
    def is_ceiling(self) -> bool:
        return self.kind in ("markdown_budget", "closing_stock")

    @property
    def least(self) -> float:
        return 0.0 if self.kind in SHARES else -self.limit if self.is_ceiling else self.limit

    def includes(self, key: dict[str, str]) -> bool:
        return any(own.items() <= key.items() for own in self.covers)

    def figure(self, used: FloatArray) -> float:
        """What is to be compared with the limit. A share of nothing is NaN."""
        revenue, markdown, cost, units, left = used.tolist()
        if self.kind in SHARES:
            return (units if self.kind == "sell_through" else revenue - cost) / (self.whole(used) or np.nan)
        return float(
            {"markdown_budget": markdown, "closing_stock": left, "margin_amount": revenue - cost}[self.kind]
        )

    def whole(self, used: FloatArray) -> float:
        """What a share is of, and otherwise 1."""
        revenue, _, _, units, left = used.tolist()
        return float({"sell_through": units + left, "margin": revenue}.get(self.kind, 1))

    def shortfall(self, used: FloatArray) -> float:
        """By how much it is missed, in the limit's own terms, or zero."""
        missed = (self.figure(used) - self.limit) * (1 if self.is_ceiling else -1)
        return missed if missed > _ROUNDING * max(abs(self.limit), 1) else 0.0

    def worded(self, amount: float) -> str:
        return (
            f"{amount:.1%}" if self.kind in SHARES else f"{amount:,.0f}{' units' * (self.kind in OF_STOCK)}"
        )
