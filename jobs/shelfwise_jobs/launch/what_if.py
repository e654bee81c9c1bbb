"""Reviewing an event's subclass."""

import pandas as pd

from shelfwise.launch.pricing.checker import check_prices
from shelfwise.launch.pricing.plan import price_group
from shelfwise_jobs.launch.briefing import BRIEFING
from shelfwise_jobs.launch.pricing import KEYS, group_problem
from shelfwise_jobs.launch.report import pictures
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.review_spec import ReviewSpec, Valuation, require_model


def _revalue(settings: LaunchSettings, group: Partition, lines: pd.DataFrame) -> Valuation:
    styles = group["styles"]
    chosen = styles[["style_id"]].merge(lines[["style_id", "price"]], on="style_id")
    broken = check_prices(styles, chosen, settings.overridden(settings.rules, group.key))
    if group["fit_summary"].empty:
        return chosen, broken
    _, demand, _ = group_problem(settings, group)
    units = demand.sales(chosen["price"].to_numpy())
    return chosen.assign(expected_units=units, expected_revenue=units * chosen["price"]), broken


def _reoptimise(settings: LaunchSettings, group: Partition, locks: pd.DataFrame) -> PartitionResult:
    require_model(group)
    model, demand, rules = group_problem(settings, group)
    styles, locked = group["styles"], locks.set_index("style_id")["price"]
    styles = styles.assign(price=styles["style_id"].map(locked).fillna(styles["price"]))
    rules = rules.model_copy(update={"locked_styles": (*rules.locked_styles, *locks["style_id"])})
    plan = price_group(styles, demand, rules, model.seen(styles))
    return PartitionResult({"prices": plan.lines, "curves": plan.curves})


REVIEW = ReviewSpec(
    keys=KEYS,
    decision="price",
    measure="revenue",
    pictured=("prices", "curves"),
    pictures=pictures,
    revalue=_revalue,
    reoptimise=_reoptimise,
    briefing=BRIEFING,
)
