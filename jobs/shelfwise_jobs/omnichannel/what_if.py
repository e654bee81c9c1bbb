"""Reviewing a product's prices in all its zones and channels."""

import numpy as np
import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.omnichannel.pricing.checker import check_prices
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import LinearRule, Rules, Term
from shelfwise_jobs.omnichannel.fitting import KEYS
from shelfwise_jobs.omnichannel.pricing import product_problem
from shelfwise_jobs.omnichannel.report import PICTURED, pictures
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.review_spec import ReviewSpec, Valuation, require_model


def _revalue(settings: OmnichannelSettings, product: Partition, lines: pd.DataFrame) -> Valuation:
    require_model(product)
    cells, demand, rules = product_problem(settings, product)
    chosen = cells.merge(lines[["zone_id", "channel", "price"]], on=["zone_id", "channel"])
    at = (
        pd.Index(demand.zones).get_indexer(chosen["zone_id"]),
        pd.Index(demand.channels).get_indexer(chosen["channel"]),
    )
    for price, units in (("current_price", "current_units"), ("price", "expected_units")):
        grid = np.ones(demand.offered.shape)
        grid[at] = chosen[price]
        chosen[units] = demand.units(grid)[at]
    chosen["expected_revenue"] = chosen["expected_units"] * chosen["price"]
    chosen["expected_profit"] = chosen["expected_units"] * (chosen["price"] - chosen["unit_cost"])
    return chosen, check_prices(cells, chosen, rules) + _unknown_margins(chosen, rules)


def _unknown_margins(chosen: pd.DataFrame, rules: Rules) -> list[BrokenRule]:
    """A run holds a product that lacks a cost, so only an override could set a price of unknown margin."""
    if rules.min_margin is None:
        return []
    moved = chosen["price"].round(2) != chosen["current_price"].round(2)
    return [
        BrokenRule("min_margin", f"zone {cell.zone_id}, {cell.channel} has no unit_cost to check it by")
        for cell in chosen[moved & chosen["unit_cost"].isna()].itertuples()
    ]


def _reoptimise(settings: OmnichannelSettings, product: Partition, locks: pd.DataFrame) -> PartitionResult:
    """A lock is one more rule, so that the others still measure from today's prices."""
    require_model(product)
    cells, demand, rules = product_problem(settings, product)
    locked = []
    for lock in locks.itertuples():
        zoned = lock.channel in rules.zoned_channels
        own = (cells["channel"] == lock.channel) & ((cells["zone_id"] == lock.zone_id) | (not zoned))
        cells.loc[own, ["lowest_seen", "highest_seen", "hold"]] = [lock.price, lock.price, None]
        term = Term(channels=(lock.channel,), zones=(lock.zone_id,))
        name = f"your lock of {lock.channel} in {lock.zone_id}"
        locked.append(
            LinearRule(name=name, terms=(term,), at_least=lock.price - 1e-3, at_most=lock.price + 1e-3)
        )
    plan = price_product(
        cells, demand, rules.model_copy(update={"linear_rules": (*rules.linear_rules, *locked)})
    )
    return PartitionResult({"prices": plan.lines, "rule_costs": plan.rule_costs})


REVIEW = ReviewSpec(
    keys=KEYS,
    decision="price",
    measure="profit",
    pictured=(*PICTURED, "zones"),
    pictures=pictures,
    revalue=_revalue,
    reoptimise=_reoptimise,
)
