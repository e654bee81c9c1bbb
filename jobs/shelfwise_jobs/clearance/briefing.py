"""What a merchant is told of a group's markdown plan."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from shelfwise_jobs.clearance.group import ladder_of
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.review_spec import RECENT_WEEKS, Briefing, Tables


def _facts(settings: ClearanceSettings, group: Partition, lines: pd.DataFrame) -> pd.DataFrame:
    weeks = group["weeks"]
    recent = (
        weeks[weeks["week"] > weeks["week"].max() - RECENT_WEEKS]
        .groupby("article_id")[["units", "days"]]
        .sum()
    )
    rate = lines["article_id"].map(7 * recent["units"] / recent["days"])
    return lines.reindex(columns=["unit_cost", "stock"]).assign(recent_units=rate)


def _choices(settings: ClearanceSettings, group: Partition, lines: pd.DataFrame) -> list[Sequence[float]]:
    ladder = ladder_of(group)
    return [ladder[ladder <= today + 1e-6].tolist() for today in lines["current_price"]]


def _follow(settings: ClearanceSettings, group: Partition, lines: pd.DataFrame, own: pd.Series) -> pd.Series:
    """Prices never rise, keep their order, and stay together once they have met."""
    cells = lines.assign(own=own).pivot(index="article_id", columns="week")
    prices, today = cells["price"].to_numpy(float), cells["current_price"].to_numpy(float)[:, 0]
    for article, week in zip(*np.nonzero(cells["own"].to_numpy(bool)), strict=True):
        price = cells["price"].iat[article, week]
        dearer, cheaper = today >= today[article], today <= today[article]
        prices[dearer, : week + 1] = np.maximum(prices[dearer, : week + 1], price)
        prices[cheaper, week:] = np.minimum(prices[cheaper, week:], price)
    before = today
    for week in range(prices.shape[1]):
        asked = cells["own"].to_numpy(bool)[:, week]
        for level in np.unique(before):
            met = before == level
            prices[met, week] = min(level, prices[met & asked if (met & asked).any() else met, week].max())
        before = prices[:, week]
    followed = pd.DataFrame(prices, cells.index, cells["price"].columns).stack()
    return followed.reindex(pd.MultiIndex.from_frame(lines[["article_id", "week"]])).set_axis(lines.index)


def _past(settings: ClearanceSettings, group: Partition, tables: Tables) -> pd.DataFrame:
    weeks = group["weeks"][group["weeks"]["article_id"].isin(group["articles"]["article_id"])]
    past = weeks.groupby("week").agg(
        day=("starts_on", "min"), units=("units", "sum"), price=("price", "mean")
    )
    return past.assign(forecast=tables["fitted"].groupby("week")["forecast"].sum(min_count=1))


BRIEFING = Briefing(
    category="product_group",
    period="to the end of the clearance",
    today="At today's prices to the end",
    facts=_facts,
    choices=_choices,
    past=_past,
    follow=_follow,
    effective="week_starts_on",
    waiting="lost by waiting a week",
)
