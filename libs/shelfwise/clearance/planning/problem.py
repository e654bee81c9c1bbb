"""The rules, restated for a chain of clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray, IntArray, optional_column
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.planning.rules import Rules, by_week
from shelfwise.errors import Infeasible, InputError
from shelfwise.targets.weights import UNWEIGHTED, Weights

DECIMALS = 4  # prices that agree to this many places are one price


@dataclass(frozen=True)
class Problem:
    """One group's planning problem. A cluster is the articles that share a price today.

    Clusters and prices are both ordered from the highest price down.
    """

    demand: GroupDemand
    salvage_price: float
    cluster: IntArray  # (article,)
    today: FloatArray  # (cluster,) prices
    prices: FloatArray  # (price,)
    allowed: BoolArray  # (cluster, week, price)
    may_change: BoolArray  # (week,)
    max_price_points: FloatArray  # (week,)
    min_stock: FloatArray  # (week,)
    max_leftover: float  # units; infinite without the rule
    relabel_cost: float
    unit_cost: FloatArray  # (article,) zero where it is unknown
    weights: Weights = UNWEIGHTED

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
    weights: Weights = UNWEIGHTED,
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
    locks = [_locks(names[cluster == index], weeks, rules, now) for index, now in enumerate(-negated)]
    prices = np.unique(np.concatenate([ladder, -negated, *(own[own > 0] for own in locks)]))[::-1]
    allowed = np.zeros((len(negated), len(weeks), len(prices)), bool)
    floors, lowest = floors_of(articles, rules), 0.0
    for index, current in reversed(list(enumerate(-negated))):
        own, locked = cluster == index, locks[index] > 0
        choices = np.append(ladder[ladder >= floors[own].max() - 1e-9], current)
        # Clusters keep their order, so a floor holds up the dearer clusters too.
        lowest = max(lowest, choices.min() if floors[own].any() else 0)
        ceiling = current
        if first_week == 1 and rules.min_first_markdown > 0 and not locked.any():
            target = regular[own].min() * (1 - rules.min_first_markdown)
            nearest = choices[choices >= lowest].min()
            ceiling = min(current, max(target + 1e-9, nearest))
        allowed[index] = np.isin(prices, [*choices, *locks[index][locked]]) & (prices <= ceiling)
        allowed[index, locked] = prices == locks[index][locked, None]
        # A lock may be below the floor, but not before its week.
        allowed[index, np.cumsum(locked) == 0] &= np.isin(prices, choices)
        allowed[index, frozen] &= prices == current
        if first_prices is not None:
            allowed[index, 0] = prices == first_prices[own][0].round(DECIMALS)
        if not allowed[index].any(axis=1).all():
            raise Infeasible(
                f"no_change_weeks keeps article {names[own][0]} at {current:g} in week {first_week}, but "
                f"{'locked_prices' if locked.any() else 'min_first_markdown'} moves it. Drop one of the two."
            )
    used = allowed.any(axis=(0, 1))
    binds = may_change & (weeks <= weeks[-1] - rules.min_stock_waived_weeks)
    share = rules.max_leftover_share
    return Problem(
        demand,
        salvage_price,
        cluster,
        -negated,
        prices[used],
        allowed[:, :, used],
        may_change,
        np.where(may_change, by_week(rules.max_price_points, weeks), np.inf),
        binds * by_week(rules.min_stock_per_price, weeks),
        np.inf if share is None else share * float(demand.stock.sum()),
        rules.relabel_cost,
        amounts_of(articles, "unit_cost"),
        weights,
    )


def amounts_of(articles: pd.DataFrame, column: str) -> FloatArray:
    """(article,) an optional column, with zero where it is empty."""
    return np.nan_to_num(optional_column(articles, column))


def floors_of(articles: pd.DataFrame, rules: Rules) -> FloatArray:
    """(article,) the lowest price that a cut may reach."""
    if not rules.never_below_cost:
        return amounts_of(articles, "min_price")
    if len(lacking := articles["article_id"][articles.reindex(columns=["unit_cost"])["unit_cost"].isna()]):
        raise InputError(
            f'articles: column "unit_cost" is empty for {lacking.iloc[0]}, and rules.never_below_cost needs it.'
        )
    return np.maximum(amounts_of(articles, "min_price"), amounts_of(articles, "unit_cost"))


def _locks(members: np.ndarray, weeks: IntArray, rules: Rules, current: float) -> FloatArray:
    """(week,) the price at which one cluster is locked, or zero."""
    locks = np.zeros(len(weeks))
    if not (rules.locked_prices or rules.locked_weeks):
        return locks
    before = current
    for place, week in enumerate(weeks.tolist()):
        to_the_end = [rules.locked_prices[name] for name in members if name in rules.locked_prices]
        once = [price for name in members if (price := rules.locked_weeks.get(name, {}).get(week))]
        wanted = sorted({round(price, DECIMALS) for price in to_the_end + once})
        if len(wanted) > 1 or any(price > before for price in wanted):
            raise Infeasible(
                f"{'locked_weeks' if once else 'locked_prices'} {wanted} would raise or split the articles now at "
                f"{current:g}, but prices never rise and merged articles stay merged. Change the locks."
            )
        if wanted:
            locks[place] = before = wanted[0]
    return locks
