"""What a merchant is told of an item's prices."""

from collections.abc import Sequence

import pandas as pd

from shelfwise.seasonal.pricing.choices import free_to_move
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.review_spec import RECENT_WEEKS, Briefing
from shelfwise_jobs.seasonal.pricing import locations_by_rules
from shelfwise_jobs.seasonal.settings import SeasonalSettings


def _facts(settings: SeasonalSettings, item: Partition, lines: pd.DataFrame) -> pd.DataFrame:
    history, days = item["history"], settings.model.period_days
    age = (history["period_starts_on"].max() - history["period_starts_on"]).dt.days
    rate = history[age < 7 * RECENT_WEEKS].groupby("location_id")["units"].mean() * 7 / days
    known = lines.reindex(columns=["unit_cost"])
    return known.assign(stock=lines["on_hand"], recent_units=lines["location_id"].map(rate))


def _choices(settings: SeasonalSettings, item: Partition, lines: pd.DataFrame) -> list[Sequence[float]]:
    allowed = {
        each.location_id: prices.tolist()
        for rules, items in locations_by_rules(settings, item)
        for choices, prices in free_to_move(items, rules)
        for each in choices.selling
    }
    return [allowed.get(row.location_id) or [row.price] for row in lines.itertuples()]


def _follow(settings: SeasonalSettings, item: Partition, lines: pd.DataFrame, own: pd.Series) -> pd.Series:
    prices = lines["price"].copy()
    for rules, items in locations_by_rules(settings, item):
        tied = lines["location_id"].isin(items["location_id"][items["on_hand"] >= 1])
        if rules.one_price and (tied & own).any():
            prices[tied] = prices[tied & own].iloc[0]
    return prices


BRIEFING = Briefing(
    category="category",
    period="to the end of the season",
    today="At today's prices for one more period",
    facts=_facts,
    choices=_choices,
    follow=_follow,
    title="product_name",
    waiting="lost by waiting a period",
)
