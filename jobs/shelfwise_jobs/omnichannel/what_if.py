"""Reviewing a product's prices in all its zones and channels, with the rest of its category as the run priced it."""

import numpy as np
import pandas as pd

from shelfwise.broken_rule import BrokenRule
from shelfwise.errors import Infeasible, InputError
from shelfwise.omnichannel.decide import by_cell, decide, grids, with_promotions
from shelfwise.omnichannel.exploring.coin import opened
from shelfwise.omnichannel.pricing.category_checker import check_category
from shelfwise.omnichannel.pricing.rules import LinearRule, Rules, Term
from shelfwise_jobs.omnichannel.briefing import BRIEFING
from shelfwise_jobs.omnichannel.groups import KEYS
from shelfwise_jobs.omnichannel.report import PICTURED, pictures
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.workings import reviewed_problem
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.review_spec import ReviewSpec, Valuation

_RELATIVES = "relatives"  # the family, pack and tier rules, as limits that the other products' prices set


def _revalue(settings: OmnichannelSettings, product: Partition, lines: pd.DataFrame) -> Valuation:
    problem, rules = reviewed_problem(settings, product)
    cells, demand = problem.cells, problem.outlook.demand
    chosen = cells.merge(lines[["zone_id", "channel", "price"]], on=["zone_id", "channel"])
    prices = grids(chosen, demand, "price")
    chosen["current_units"] = by_cell(chosen, demand, demand.at_today)
    chosen["expected_units"] = by_cell(chosen, demand, problem.outlook.doubt.value(prices))
    chosen["expected_revenue"] = chosen["expected_units"] * chosen["price"]
    chosen["expected_profit"] = chosen["expected_units"] * (chosen["price"] - chosen["unit_cost"])
    checked = chosen.assign(expected_units=by_cell(chosen, demand, demand.units(prices)))
    limits = _with_tests(settings, product, cells, chosen["price"])
    broken = (
        check_category(limits, checked, rules)
        + _unknown_margins(chosen, rules)
        + _out_of_order(chosen, rules)
    )
    return with_promotions(chosen, cells), broken


def _with_tests(
    settings: OmnichannelSettings, product: Partition, cells: pd.DataFrame, prices: pd.Series
) -> pd.DataFrame:
    """A published test's price may break a hold or leave the range seen. A merchant's own may not."""
    if not len(tested := product.tables.get("tested", ())):
        return cells
    own = cells[["zone_id", "channel"]].merge(tested, on=["zone_id", "channel"], how="left")
    kept = np.isclose(own["price"], prices, rtol=0, atol=0.001)
    return opened(cells, kept, own["planned_price"].to_numpy(float), settings.explore.size)


def _unknown_margins(chosen: pd.DataFrame, rules: Rules) -> list[BrokenRule]:
    """A run holds a product that lacks a cost, so only an override could set a price of unknown margin."""
    if rules.min_margin is None:
        return []
    moved = chosen["price"].round(2) != chosen["current_price"].round(2)
    return [
        BrokenRule("min_margin", f"zone {cell.zone_id}, {cell.channel} has no unit_cost to check it by")
        for cell in chosen[moved & chosen["unit_cost"].isna()].itertuples()
    ]


def _related(cells: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """The cells that the prices of related products limit."""
    if "related_min" not in cells or not (rules.family_price or rules.pack_order or rules.tier_order):
        return cells.iloc[:0].assign(related_min=np.nan, related_max=np.nan)
    return cells.dropna(subset=["related_min", "related_max"], how="all")


def _out_of_order(chosen: pd.DataFrame, rules: Rules) -> list[BrokenRule]:
    broken = []
    for cell in _related(chosen, rules).itertuples():
        if (low := cell.price < cell.related_min - 1e-6) or cell.price > cell.related_max + 1e-6:
            limit = f"at least {cell.related_min:.2f}" if low else f"at most {cell.related_max:.2f}"
            where = f"zone {cell.zone_id}, {cell.channel}"
            broken.append(
                BrokenRule(_RELATIVES, f"{where} must be {limit}, to keep with its family, packs and tiers")
            )
    return broken


def _reoptimise(settings: OmnichannelSettings, product: Partition, locks: pd.DataFrame) -> PartitionResult:
    """A lock is one more rule, so that the others still measure from today's prices."""
    problem, rules = reviewed_problem(settings, product)
    cells = problem.cells
    if cells["unit_cost"].isna().any():
        raise InputError(next(iter(problem.held.values())))
    added = []
    for lock in locks.itertuples():
        zoned = lock.channel in rules.zoned_channels
        own = (cells["channel"] == lock.channel) & ((cells["zone_id"] == lock.zone_id) | (not zoned))
        cells.loc[own, ["lowest_seen", "highest_seen", "hold", "reach"]] = [lock.price, lock.price, None, 1.0]
        name = f"your lock of {lock.channel} in {lock.zone_id}"
        added.append(_limit(name, lock.channel, lock.zone_id, lock.price - 1e-3, lock.price + 1e-3))
    for cell in _related(cells, rules).itertuples():
        name = f"the prices of its {_RELATIVES}, {cell.channel} in {cell.zone_id}"
        added.append(
            _limit(name, cell.channel, cell.zone_id, cell.related_min - 1e-6, cell.related_max + 1e-6)
        )
    rules = rules.model_copy(update={"linear_rules": (*rules.linear_rules, *added)})
    if len(locks):  # the other prices may have to make room for a lock
        rules = rules.model_copy(update={"offsetting_cuts": True})
    plan = decide(cells, problem.outlook.doubt, rules, settings.model.caution).plan
    for reason in plan.infeasible.values():
        raise Infeasible(reason)
    return PartitionResult({"prices": with_promotions(plan.lines, cells), "rule_costs": plan.rule_costs})


def _limit(name: str, channel: str, zone: str, least: float, most: float) -> LinearRule:
    ends = {
        key: float(value) for key, value in (("at_least", least), ("at_most", most)) if not np.isnan(value)
    }
    return LinearRule(name=name, terms=(Term(channels=(channel,), zones=(zone,)),), **ends)


REVIEW = ReviewSpec(
    keys=KEYS,
    decision="price",
    measure="profit",
    pictured=(*PICTURED, "zones"),
    pictures=pictures,
    revalue=_revalue,
    reoptimise=_reoptimise,
    briefing=BRIEFING,
    earlier_settings={
        "rules": {"max_step": None, "cut_below_cost": True, "offsetting_cuts": True},
        "model": {"caution": 0},
        "competitor_max_age_days": None,
        "cut_without_categories": True,
    },
)
