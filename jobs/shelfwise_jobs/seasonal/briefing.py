"""What a merchant is told of an item's prices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from shelfwise.seasonal.pricing.rules import ladder, price_bounds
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
    allowed = {}
    for rules, items in locations_by_rules(settings, item):
        floors = items.reindex(columns=["min_price", *["unit_cost"] * rules.never_below_cost]).max(axis=1)
        for row, floor in zip(items.itertuples(), floors, strict=True):
            today = row.current_price
            rungs = np.array(ladder(row.list_price, *price_bounds(row.list_price, floor, rules), rules)) / 100
            near = np.abs(rungs - today) <= (
                np.inf if rules.max_step is None else rules.max_step * today + 1e-6
            )
            open_ = near & ((rungs < today) | (not rules.never_rising)) & (row.on_hand >= 1)
            allowed[row.location_id] = sorted({today, *rungs[open_].tolist()})
    return [allowed.get(place, []) for place in lines["location_id"]]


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
