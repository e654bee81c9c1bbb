"""Reviewing a group's markdown plan."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from shelfwise.clearance.planning.checker import check_plan
from shelfwise.clearance.planning.plan import value_plan
from shelfwise.errors import InputError
from shelfwise_jobs.clearance.briefing import BRIEFING
from shelfwise_jobs.clearance.group import group_problem
from shelfwise_jobs.clearance.planning import best_plan, plan_lines, plan_result
from shelfwise_jobs.clearance.report import PAST, PICTURED, pictures
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.clearance.tables import KEYS
from shelfwise_jobs.runtime.config.settings import Override
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.report import Block
from shelfwise_jobs.runtime.review_spec import ReviewSpec, Valuation, require_model

_LOCKS_LAST = "A lock holds its article, and those priced with it, at that price for all remaining weeks."


def _revalue(settings: ClearanceSettings, group: Partition, lines: pd.DataFrame) -> Valuation:
    require_model(group)
    articles, weeks, demand, ladder = group_problem(settings, group)
    first = int(weeks.numbers[0])
    prices = lines.pivot(index="article_id", columns="week", values="price").loc[articles["article_id"]]
    plan = value_plan(articles, demand, prices.to_numpy(), articles["salvage_price"][0], first)
    rules = settings.overridden(settings.rules, group.key)
    plan, broken = (
        replace(plan, relabel_cost=rules.relabel_cost),
        check_plan(articles, plan.lines, ladder, first, rules),
    )
    return plan_lines(settings, group, plan, weeks).drop(columns="week_starts_on"), broken


def _reoptimise(settings: ClearanceSettings, group: Partition, locks: pd.DataFrame) -> PartitionResult:
    require_model(group)
    if group.doubt:
        raise InputError(f"This group is held, so it cannot be planned again. {group.doubt}")
    locked = locks.sort_values("week").groupby("article_id")["price"].first().to_dict()
    mine = Override(where=dict(group.key), rules={"locked_prices": locked})
    plan, weeks, *_ = best_plan(settings.model_copy(update={"overrides": [*settings.overrides, mine]}), group)
    result = plan_result(settings, group, plan, weeks)
    notes = (_LOCKS_LAST if locked else "", result.reason)
    return PartitionResult(result.tables, reason=" ".join(filter(None, notes)))


def _pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    """The review page draws the past by date."""
    return [block for block in pictures(tables) if getattr(block, "title", "") != PAST]


REVIEW = ReviewSpec(
    keys=KEYS,
    decision="price",
    measure="income",
    pictured=PICTURED,
    pictures=_pictures,
    revalue=_revalue,
    reoptimise=_reoptimise,
    briefing=BRIEFING,
    stake="waiting_cost",
    regular="regular_price",
    week="week",
)
