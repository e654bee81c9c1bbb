"""Reviewing an item's prices in all its locations."""

import pandas as pd

from shelfwise.seasonal.pricing.checker import check_prices
from shelfwise.seasonal.pricing.plan import price_item
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.review_spec import ReviewSpec, Valuation, require_model
from shelfwise_jobs.seasonal.pricing import KEYS, belief_of, locations_by_rules, price_locations
from shelfwise_jobs.seasonal.report import PICTURED, pictures
from shelfwise_jobs.seasonal.settings import SeasonalSettings


def _revalue(settings: SeasonalSettings, item: Partition, lines: pd.DataFrame) -> Valuation:
    """Value the merchant's price for one period, followed by the job's own policy.

    That policy is limited to a change every other period, so the value is slightly too low.
    """
    require_model(item)
    belief, chosen = belief_of(settings, item), lines.set_index("location_id")["price"]
    valued, broken = [], []
    for rules, items in locations_by_rules(settings, item):
        items = items[items["location_id"].isin(chosen.index)]
        if items.empty:
            continue
        best = price_item(items, belief.outlook, rules).lines.set_index("location_id", drop=False)
        prices = chosen[items["location_id"]].to_numpy()
        if (other := prices != best["price"][items["location_id"]].to_numpy()).any():
            gap = max(rules.min_periods_between_changes, 2)
            fixed = items.assign(
                current_price=prices, changes=items["changes"] + 1, periods_since_change=gap - 1
            )
            waiting = rules.model_copy(update={"min_periods_between_changes": gap, "one_price": False})
            own = price_item(fixed[other], belief.outlook, waiting).lines.set_index("location_id", drop=False)
            best.loc[own.index] = own.assign(current_price=best["current_price"], price=chosen)
        valued.append(best.reset_index(drop=True))
        broken += check_prices(items, valued[-1], rules)
    # The policy's reasons are for its own prices, so the lines keep those that were published.
    return pd.concat(valued).drop(columns="reason"), broken


def _reoptimise(settings: SeasonalSettings, item: Partition, locks: pd.DataFrame) -> PartitionResult:
    require_model(item)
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
    stake="waiting_cost",
)
