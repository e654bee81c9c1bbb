"""A plan, valued with `GroupDemand.play` and laid out for merchants."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.clearance.group import GroupDemand


@dataclass(frozen=True)
class MarkdownPlan:
    """Weekly prices for one product group, as `plan_markdowns` and `value_plan` return them.

    The figures named `current_` are those of holding today's prices to the end.
    """

    articles: pd.DataFrame
    demand: GroupDemand
    prices: FloatArray  # (article, week)
    salvage_price: float
    first_week: int
    bound: float = np.nan  # no plan within the rules earns more; unknown for a manager's plan
    opening_stock: float | None = None  # units when the clearance began
    opening_value: float | None = None  # those units at regular prices
    units_so_far: float = 0.0
    income_so_far: float = 0.0
    relabel_cost: float = 0.0  # of one unit
    claimed_from: FloatArray | None = (
        None  # (article, week) what a share off goes by, if not the regular price
    )

    @cached_property
    def units(self) -> FloatArray:
        """(article, week) expected sales."""
        return self.demand.play(self.prices)

    @cached_property
    def current_units(self) -> FloatArray:
        """(article, week) expected sales if today's prices are held."""
        return self.demand.play(self._held)

    @property
    def _held(self) -> FloatArray:
        return np.broadcast_to(self.articles[["current_price"]].to_numpy(float), self.prices.shape)

    @property
    def stock(self) -> FloatArray:
        """(article, week) expected opening stock."""
        return np.maximum(self.demand.stock[:, None] - (self.units.cumsum(axis=1) - self.units), 0)

    @property
    def relabelled(self) -> FloatArray:
        """(article, week) the units expected in stock when their price changes."""
        return self.stock * (np.abs(np.diff(self.prices, prepend=self._held[:, :1])) > 1e-4)

    @property
    def leftover_units(self) -> float:
        """Units expected to remain at the end."""
        return max(float(self.demand.stock.sum() - self.units.sum()), 0.0)

    @property
    def current_leftover_units(self) -> float:
        """Units expected to remain if today's prices are held."""
        return max(float(self.demand.stock.sum() - self.current_units.sum()), 0.0)

    @property
    def salvage_income(self) -> float:
        """What the leftovers fetch."""
        return self.salvage_price * self.leftover_units

    @property
    def current_salvage_income(self) -> float:
        """What the leftovers fetch if today's prices are held."""
        return self.salvage_price * self.current_leftover_units

    @property
    def revenue(self) -> float:
        """Equation 9: expected income from now on, with salvage and less any cost of relabelling."""
        return (
            float((self.prices * self.units - self.relabel_cost * self.relabelled).sum())
            + self.salvage_income
        )

    @property
    def current_revenue(self) -> float:
        """The expected income from now on, with salvage, if today's prices are held."""
        return float((self._held * self.current_units).sum()) + self.current_salvage_income

    @property
    def gap(self) -> float:
        """The most by which the plan may fall short of the best one, as a share of the bound."""
        return (self.bound - self.revenue) / max(abs(self.bound), 1e-9)

    @cached_property
    def lines(self) -> pd.DataFrame:
        """One row for each article and week.

        The columns are article_id, week, regular_price, current_price, price, stock (opening),
        expected_units, expected_revenue, current_units, current_revenue and reason. The current figures
        assume that today's price is held.
        """
        count, weeks = self.prices.shape
        regular = self.articles["regular_price"].to_numpy(float).repeat(weeks)
        before = np.column_stack([self._held[:, 0], self.prices[:, :-1]])
        reason = partial(_reason, on_sign=self.claimed_from is not None)  # a sign must not round its claim up
        claimed_from = regular if self.claimed_from is None else self.claimed_from.ravel()
        facts = (
            self.prices.ravel(),
            before.ravel(),
            regular,
            claimed_from,
            self.stock.ravel(),
            self.units.ravel(),
        )
        return pd.DataFrame(
            {
                "article_id": self.articles["article_id"].to_numpy().repeat(weeks),
                "week": np.tile(self.first_week + np.arange(weeks), count),
                "regular_price": regular,
                "current_price": self._held.ravel(),
                "price": self.prices.ravel(),
                "stock": self.stock.ravel(),
                "expected_units": self.units.ravel(),
                "expected_revenue": (self.prices * self.units).ravel(),
                "current_units": self.current_units.ravel(),
                "current_revenue": (self._held * self.current_units).ravel(),
                "reason": [reason(*row) for row in zip(*facts, strict=True)],
            }
        )

    @cached_property
    def categories(self) -> pd.DataFrame:
        """One row for each week and price, as a sign in the store would show it.

        The columns are week, price, lowest_regular_price, highest_regular_price, articles, stock,
        expected_units and expected_revenue.
        """
        return self.lines.groupby(["week", "price"], as_index=False).agg(
            lowest_regular_price=("regular_price", "min"),
            highest_regular_price=("regular_price", "max"),
            articles=("article_id", "size"),
            stock=("stock", "sum"),
            expected_units=("expected_units", "sum"),
            expected_revenue=("expected_revenue", "sum"),
        )

    @cached_property
    def weeks(self) -> pd.DataFrame:
        """week, realised_income, fraction_sold, average_price (equations 25 to 27), price_points.

        Realised income includes salvage in the last week only.
        """
        now, stock = self.demand.stock, self.stock + 1e-12  # a sold-out group still has an average price
        opening = now.sum() + self.units_so_far if self.opening_stock is None else self.opening_stock
        value = now @ self.demand.regular_price if self.opening_value is None else self.opening_value
        income = self.income_so_far + (self.prices * self.units).sum(axis=0).cumsum()
        income[-1] += self.salvage_income
        return pd.DataFrame(
            {
                "week": self.first_week + np.arange(len(income)),
                "realised_income": income / (value or np.nan),
                "fraction_sold": (self.units_so_far + self.units.sum(axis=0).cumsum()) / (opening or np.nan),
                "average_price": np.average(self.prices, axis=0, weights=stock),
                "price_points": [len(np.unique(week)) for week in self.prices.T],
            }
        )


def _reason(
    price: float,
    before: float,
    regular: float,
    claimed_from: float,
    stock: float,
    units: float,
    on_sign: bool,
) -> str:
    move = (
        "Hold" if abs(price - before) < 1e-4 else f"{'Cut' if price < before else 'Raise'} from {before:.2f}"
    )
    depth = "full price" if price >= regular else "with no reduction to claim"
    if price < claimed_from:
        off = 1 - price / claimed_from
        depth = f"{np.floor(100 * off + 1e-6) / 100 if on_sign else off:.0%} off"
    outlook = f"should sell {units:.0f} of {stock:.0f} left" if stock >= 0.5 else "next to no stock left"
    return f"{move} with its price category, {depth}: {outlook}."
