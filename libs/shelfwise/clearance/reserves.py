"""Stock to clear that is not in a store yet: in a warehouse, on its way, or with customers who will return it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from shelfwise.arrays import FloatArray
from shelfwise.clearance.group import GroupDemand
from shelfwise.parameters import Parameters


class Returns(Parameters):
    """How many of the units sold come back, and when."""

    rate: float = Field(0, ge=0, le=0.8)
    """The share of units that are returned, for articles with no return_rate of their own."""
    weeks: int = Field(3, ge=1, le=13)
    """They are back on sale evenly over this many weeks after the one in which they sold."""

    def rates(self, articles: pd.DataFrame) -> pd.Series:
        """By article_id."""
        own = articles.set_index("article_id").reindex(columns=["return_rate"])["return_rate"]
        return own.astype(float).fillna(self.rate)

    def before_returns(self, weeks: pd.DataFrame, articles: pd.DataFrame) -> pd.DataFrame:
        """`weeks` with the units that were sold, from those net of returns. A cut lifts the first at once."""
        rates = self.rates(articles)
        if not rates.any() or weeks.empty:
            return weeks
        article, names = pd.factorize(weeks["article_id"])
        week = (weeks["week"] - weeks["week"].min()).to_numpy(int)
        units, seen = np.zeros((2, len(names), week.max() + 1))
        units[article, week], seen[article, week] = weeks["units"].to_numpy(float), 1
        each = rates.reindex(names, fill_value=self.rate).to_numpy() / self.weeks
        for now in range(units.shape[1]):
            units[:, now] += seen[:, now] * each * units[:, max(now - self.weeks, 0) : now].sum(axis=1)
        return weeks.assign(units=units[article, week])

    def to_come(self, sold: pd.DataFrame, articles: pd.DataFrame, first_week: int) -> pd.DataFrame:
        """Reserves, from the weeks of `before_returns`: what recent sales will bring back."""
        recent = sold[sold["week"] >= first_week - self.weeks]
        units = recent["units"] * recent["article_id"].map(self.rates(articles)).fillna(0) / self.weeks
        rows = pd.concat(
            pd.DataFrame(
                {
                    "article_id": recent["article_id"],
                    "size": None,
                    "units": units,
                    "week": recent["week"] + lag,
                }
            )
            for lag in range(1, self.weeks + 1)
        )
        return rows[(rows["week"] >= first_week) & (rows["units"] > 0)]

    def kept(self, demand: GroupDemand, articles: pd.DataFrame) -> GroupDemand:
        """The demand for units that stay sold. The last weeks' returns come too late to sell again."""
        rates = self.rates(articles).to_numpy()
        if not rates.any():
            return demand
        late = min((self.weeks + 1) / 2 / len(demand.exposure), 1)
        base, last = (
            demand.base + (1 - demand.lag) * np.log1p(-rates)[:, None],
            demand.last_log_rate + np.log1p(-rates),
        )
        return replace(demand, base=base, last_log_rate=last, stretch=1 + late * rates / (1 - rates))


def _topped_up(on_hand: FloatArray, weight: FloatArray, copies: FloatArray, units: float) -> FloatArray:
    """Those with the least cover are brought to one level of it."""
    order = np.argsort(on_hand / weight, kind="stable")
    levels = (units + (on_hand * copies)[order].cumsum()) / (weight * copies)[order].cumsum()
    return np.maximum(on_hand, levels.min() * weight)


def spread(positions: pd.DataFrame, reserves: pd.DataFrame) -> pd.DataFrame:
    """`positions` with the `reserves` (article_id, size, units) sent where they are needed most.

    `positions` has article_id, size, weight, on_hand and copies, and lists the empty ones too. A reserve with no size,
    or with one that no store has, may go to any size.
    """
    if reserves.empty:
        return positions
    unplaced = sorted(set(reserves["article_id"]) - set(positions["article_id"]))
    if unplaced:
        lone = pd.DataFrame(
            {"article_id": unplaced, "size": None, "weight": 1.0, "on_hand": 0.0, "copies": 1}
        )
        positions = pd.concat([rows for rows in (positions, lone) if len(rows)], ignore_index=True)
    on_hand, weight, copies = positions[["on_hand", "weight", "copies"]].to_numpy(float).T.copy()
    places, sizes = positions.groupby("article_id").indices, positions["size"].to_numpy()
    for (article, size), units in (
        reserves.groupby(["article_id", "size"], dropna=False)["units"].sum().items()
    ):
        own = places[article]
        own = fitting if len(fitting := own[sizes[own] == size]) else own
        on_hand[own] = _topped_up(on_hand[own], weight[own], copies[own], units)
    return positions.assign(on_hand=on_hand)


def with_arrivals(
    demand: GroupDemand, articles: pd.DataFrame, reserves: pd.DataFrame, first_week: int
) -> GroupDemand:
    """The demand, whose stock includes the `reserves`, with each of them unsellable before its `week`."""
    late = reserves[reserves["week"] > first_week]
    if late.empty:
        return demand
    due, weeks = np.zeros(demand.base.shape), first_week + np.arange(len(demand.exposure))
    article = pd.Index(articles["article_id"]).get_indexer(pd.Index(late["article_id"]))
    np.add.at(due, article, late[["units"]].to_numpy(float) * (late[["week"]].to_numpy() > weeks))
    return replace(demand, due=np.minimum(due, demand.stock[:, None]))
