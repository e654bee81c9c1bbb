"""The rules, restated for a chain of clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.rules import Rules
from shelfwise.errors import Infeasible, InputError

DECIMALS = 4  # prices that agree to this many places are one price


@dataclass(frozen=True)
class Problem:
    """One group's planning problem. A cluster is the articles that share a price today.

    Clusters and prices are both ordered from the highest price down.
    """

    demand: GroupDemand
    salvage_price: float
    cluster: IntArray  # (article,)
    prices: FloatArray  # (price,)
    allowed: BoolArray  # (cluster, week, price)
    may_change: BoolArray  # (week,)
    max_price_points: int
    min_stock: FloatArray  # (week,)
    max_leftover: float  # units; infinite without the rule

    def by_cluster(self, values: FloatArray) -> FloatArray:
        """(cluster, week) sums of values (article, week)."""
        sums = np.zeros((len(self.allowed), values.shape[1]))
        np.add.at(sums, self.cluster, values)
        return sums


def check_group(articles: pd.DataFrame, demand: GroupDemand, first_week: int) -> None:
    """Raise InputError unless there is something to plan, at prices that make sense."""
    if len(articles) != len(demand.regular_price) or demand.base.size == 0 or first_week < 1:
        raise InputError("Give one row for each article of the demand, and at least one week, from 1 on.")
    prices = articles[["regular_price", "current_price"]].to_numpy(float)
    bad = articles["article_id"][~(np.isfinite(prices) & (prices > 0)).all(axis=1)]
    if len(bad):
        raise InputError(f"Article {bad.iloc[0]} needs a regular and a current price above zero.")


def state_problem(
    articles: pd.DataFrame,
    demand: GroupDemand,
    ladder: FloatArray,
    salvage_price: float,
    first_week: int,
    rules: Rules,
    first_prices: FloatArray | None = None,
) -> Problem:
    """Find the clusters and the prices open to each, or raise Infeasible where one has none.

    `first_prices` (article,) settle the first week, whatever the ladder, the locks and the first markdown say.
    """
    check_group(articles, demand, first_week)
    ladder = np.unique(np.round(np.asarray(ladder, float), DECIMALS))
    if not len(ladder) or not (np.isfinite(ladder) & (ladder > 0)).all():
        raise InputError("The ladder needs at least one price, and every price must be above zero.")
    negated, cluster = np.unique(
        -articles["current_price"].to_numpy(float).round(DECIMALS), return_inverse=True
    )
    names, regular = articles["article_id"].to_numpy(), articles["regular_price"].to_numpy(float)
    weeks = first_week + np.arange(len(demand.exposure))
    may_change = ~np.isin(weeks, rules.no_change_weeks)
    frozen = np.cumsum(may_change) == 0
    locked = np.round(list(rules.locked_prices.values()), DECIMALS)
    prices = np.unique(np.concatenate([ladder, -negated, locked]))[::-1]
    allowed = np.zeros((len(negated), len(weeks), len(prices)), bool)
    for index, current in enumerate(-negated):
        members = names[cluster == index]
        locks = {round(rules.locked_prices[a], DECIMALS) for a in members if a in rules.locked_prices}
        ceiling, choices = current, np.append(ladder, current)
        if len(locks) > 1 or any(lock > current for lock in locks):
            raise Infeasible(
                f"locked_prices {sorted(locks)} would raise or split the articles now at {current:g}, "
                "but prices never rise and merged articles stay merged. Change the locks."
            )
        if locks:
            choices = np.array(list(locks))
        elif first_week == 1 and rules.min_first_markdown > 0:
            target = regular[cluster == index].min() * (1 - rules.min_first_markdown)
            ceiling = min(current, max(target + 1e-9, ladder[0]))
        allowed[index] = np.isin(prices, choices) & (prices <= ceiling)
        allowed[index, frozen] &= prices == current
        if first_prices is not None:
            allowed[index, 0] = prices == first_prices[cluster == index][0].round(DECIMALS)
        if not allowed[index].any(axis=1).all():
            raise Infeasible(
                f"no_change_weeks keeps article {members[0]} at {current:g} in week {first_week}, but "
                f"{'locked_prices' if locks else 'min_first_markdown'} moves it. Drop one of the two."
            )
    used = allowed.any(axis=(0, 1))
    binds = may_change & (weeks <= weeks[-1] - rules.min_stock_waived_weeks)
    share = rules.max_leftover_share
    return Problem(
        demand,
        salvage_price,
        cluster,
        prices[used],
        allowed[:, :, used],
        may_change,
        rules.max_price_points,
        binds * float(rules.min_stock_per_price),
        np.inf if share is None else share * float(demand.stock.sum()),
    )
