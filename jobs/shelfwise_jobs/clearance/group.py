"""One group's saved inputs as the planner takes them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray, IntArray
from shelfwise.clearance.demand.model import TABLES, ClearanceModel
from shelfwise.clearance.group import GroupDemand
from shelfwise.clearance.reserves import spread, with_arrivals
from shelfwise.errors import Infeasible
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.today import with_current_prices
from shelfwise_jobs.runtime.partitions.partition import Partition


@dataclass(frozen=True)
class Weeks:
    """The weeks left of a clearance. The first and the last may be partial."""

    numbers: IntArray
    starts: pd.DatetimeIndex
    days: FloatArray


def model_of(group: Partition) -> ClearanceModel:
    return ClearanceModel.from_tables({name: group[name] for name in TABLES if name in group.tables})


def group_problem(
    settings: ClearanceSettings, group: Partition
) -> tuple[pd.DataFrame, Weeks, GroupDemand, FloatArray]:
    """The articles, the weeks left, their demand and the ladder. Costs have the prices' tax added."""
    articles, weeks = with_current_prices(group["articles"], group.as_of), weeks_left(group)
    if "unit_cost" in articles:
        articles["unit_cost"] *= 1 + articles["tax_rate"]
    history, first = group["weeks"].drop(columns="regular_price"), int(weeks.numbers[0])
    history = settings.returns.before_returns(
        history[history["article_id"].isin(articles["article_id"])], articles
    )
    # A run of an earlier format saved no reserves.
    reserves = group.tables.get("reserves", pd.DataFrame({"article_id": [], "week": []}))
    if settings.returns.rates(articles).any():
        returning = settings.returns.to_come(history, articles, first)
        reserves = pd.concat([reserves, returning]) if len(reserves) else returning
    positions, point = spread(group["positions"], reserves), settings.model.forecast == "point"
    demand = model_of(group).demand(articles, history, positions, first, weeks.starts[0], weeks.days, point)
    demand = settings.returns.kept(with_arrivals(demand, articles, reserves, first), articles)
    return articles, weeks, demand, ladder_of(group)


def weeks_left(group: Partition) -> Weeks:
    opens, closes = group["articles"]["starts_on"][0], group["articles"]["ends_on"][0]
    offsets = np.arange(max(0, (pd.Timestamp(group.as_of) - opens).days), (closes - opens).days + 1)
    numbers, days = np.unique(offsets // 7 + 1, return_counts=True)
    return Weeks(numbers, opens + pd.to_timedelta(7 * (numbers - 1), unit="D"), days.astype(float))


def ladder_of(group: Partition) -> FloatArray:
    ladder = group["ladder"]
    own = ladder["only_for"] == group.key["product_group"]
    prices = ladder["price"][own if own.any() else ladder["only_for"].isna()]
    if prices.empty:
        raise Infeasible("The ladder has no price for this country and group. Add some.")
    return np.unique(prices)
