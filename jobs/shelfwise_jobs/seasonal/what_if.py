"""Reviewing an item's prices in all its locations."""

import numpy as np
import pandas as pd

from shelfwise.seasonal.pricing.checker import check_prices
from shelfwise.seasonal.pricing.plan import price_item
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.review_spec import ReviewSpec, Valuation
from shelfwise_jobs.seasonal.briefing import BRIEFING
from shelfwise_jobs.seasonal.pricing import (
    belief_of,
    locations_by_rules,
    price_locations,
    weights_of,
)
from shelfwise_jobs.seasonal.report import PICTURED, pictures
from shelfwise_jobs.seasonal.results import margins
from shelfwise_jobs.seasonal.settings import SeasonalSettings
from shelfwise_jobs.seasonal.signs import with_claims
from shelfwise_jobs.seasonal.tables import KEYS


def _revalue(settings: SeasonalSettings, item: Partition, lines: pd.DataFrame) -> Valuation:
    """Value the merchant's price for one period, followed by the job's own policy."""
    [weights] = weights_of(item)
    belief, chosen = belief_of(settings, item), lines.set_index("location_id")["price"]
    valued, broken = [], []
    for rules, items in locations_by_rules(settings, item):
        items = items[items["location_id"].isin(chosen.index)]
        if items.empty:
            continue
        lines = price_item(items, belief.outlook, rules, weights=weights).lines
        prices = chosen[items["location_id"]].to_numpy(float)
        if (other := prices != lines["price"].to_numpy()).any():
            fixed = np.ones_like(other) if rules.one_price else other
            opening = dict(zip(items["location_id"][fixed], prices[fixed], strict=True))
            lines = price_item(items, belief.outlook, rules, opening=opening, weights=weights).lines.assign(
                price=prices
            )
        valued.append(lines)
        broken += check_prices(items, valued[-1], rules)
    # The policy's reasons are for its own prices, so the lines keep those that were published.
    lines = pd.concat(valued).drop(columns="reason")
    return with_claims(settings.prior_price, item, lines.assign(**margins(item, lines))), broken


def _reoptimise(settings: SeasonalSettings, item: Partition, locks: pd.DataFrame) -> PartitionResult:
    belief_of(settings, item)  # which refuses an item with no model
    tables = dict(price_locations(settings, item).tables)
    locked = locks.set_index("location_id")["price"].to_dict()
    for rules, items in locations_by_rules(settings, item):
        if rules.one_price and (own := [locked[place] for place in items["location_id"] if place in locked]):
            locked = dict.fromkeys(items["location_id"][items["on_hand"] > 0], own[0]) | locked
    prices = tables["prices"]
    tables["prices"] = prices.assign(price=prices["location_id"].map(locked).fillna(prices["price"]))
    return PartitionResult(
        tables, reason="The expected path is that of the unlocked prices." if locked else ""
    )


REVIEW = ReviewSpec(
    keys=KEYS,
    decision="price",
    measure="income",
    pictured=PICTURED,
    pictures=pictures,
    revalue=_revalue,
    reoptimise=_reoptimise,
    briefing=BRIEFING,
    stake="waiting_cost",
    regular="list_price",
    this_period_only=True,
)
