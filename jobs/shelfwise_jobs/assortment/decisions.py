"""A store's final units: checked against the rules, set beside today's range, and explained."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shelfwise.arrays import BoolArray, FloatArray
from shelfwise.assortment.allocation.checker import check_store
from shelfwise.assortment.allocation.problem import value_units
from shelfwise.assortment.allocation.search import allocate_range
from shelfwise.assortment.demand import StoreDemand
from shelfwise.assortment.rules import Rules
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import Store, build_store
from shelfwise_jobs.runtime.experiments.arms import CONTROL_REASON
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.tables.contracts import working_table

CATEGORY_STATUS = working_table(
    "categories", dict.fromkeys(["store_id", "category", "status", "reason"], "object")
)
_STEADY = 0.05  # a smaller change in units is called "keep"


def describe(settings: AssortmentSettings, partition: Partition) -> PartitionResult:
    store = build_store(settings, partition)
    problem = store.problem
    units = partition["units"].set_index("product_id")["units"].reindex(problem.product_ids, fill_value=0)
    lines = store.lines.assign(units=units.to_numpy(np.int64))
    rules = {category.category: category.rules for category in problem.categories}
    fail_if_broken(check_store(lines, rules, problem.budgets))
    lines = _valued(store, lines, partition.seed)
    if lines["control"].any():  # today's range answers to the budgets, but not to rules on the range
        fail_if_broken(check_store(lines, dict.fromkeys(rules, Rules()), problem.budgets))
    new = (
        (lines["basis"].fillna("none") == "none")
        & ~lines["category"].isin(store.held)
        & ~lines["discontinued"]
    )
    shown = lines[(lines["recommended_units"] > 0) | lines["carried"] | new]
    explained = [
        _explain(line, rules[line.category], store.held.get(line.category)) for line in shown.itertuples()
    ]
    allocation = shown.join(pd.DataFrame(explained, shown.index, ["action", "reason"]))
    statuses = [(name, "held" if name in store.held else "solved", store.held.get(name)) for name in rules]
    categories = pd.DataFrame(statuses, columns=["category", "status", "reason"])
    return PartitionResult({"allocation": allocation, "demand": lines, "categories": categories})


def _valued(store: Store, lines: pd.DataFrame, seed: int) -> pd.DataFrame:
    problem = store.problem
    quota = lines.set_index("product_id")["todays_share"].dropna().astype(int).to_dict()
    today = allocate_range(
        replace(problem, quota=quota), (lines["carried"] & ~lines["discontinued"]).to_numpy(), seed
    )
    plan = today if lines["control"].any() else value_units(problem, lines["units"].to_numpy())
    lines = lines.assign(recommended_units=lines["units"], units=plan.units)
    ranges = [(rows["units"] > 0).to_numpy() for _, rows in lines.groupby("category", sort=True)]
    if_carried = [
        _if_carried(c.demand, offered) for c, offered in zip(problem.categories, ranges, strict=True)
    ]
    cost = lines["unit_cost"].fillna(lines["price"])
    return lines.assign(
        expected_demand=plan.expected_demand.round(4),
        expected_revenue=plan.expected_revenue.round(2),
        spend=(lines["units"] * cost).round(4),
        current_spend=(lines["current_units"] * cost).round(4),
        current_revenue=today.expected_revenue.round(2),
        current_demand=np.concatenate([c.demand.units(c.carried) for c in problem.categories]).round(4),
        demand_if_carried=np.concatenate(if_carried).round(4),
    )


def _if_carried(demand: StoreDemand, offered: BoolArray) -> FloatArray:
    units = demand.units(offered)
    for product in np.flatnonzero(~offered):
        units[product] = demand.units(offered | (np.arange(len(offered)) == product))[product]
    return units


def _explain(line: Any, rules: Rules, held: str | None) -> tuple[str, str]:
    """The action and the reason."""
    if line.control:
        return "hold", CONTROL_REASON
    wanted = f"{line.demand_if_carried:,.1f}"
    if line.units == 0 and (line.discontinued or line.product_id in rules.never_carry):
        return (
            "drop" if line.carried else "hold",
            "Discontinued." if line.discontinued else "A never-carry product.",
        )
    if held:
        return "hold", f"Today's range at last season's sales, as far as the rules allow. {held}"
    if line.basis not in ("history", "like"):
        unknown = "New to the chain, with no like_product_id to forecast it by."
        return ("introduce", f"The range rules require it. {unknown}") if line.units else ("hold", unknown)
    if line.units == 0:
        why = (
            "It has no supply." if line.supply == 0 else "Its shoppers, budget or supply earn more elsewhere."
        )
        return "drop", f"It would sell {wanted}. {why}"
    reason = f"Demand for {wanted} units" + (", going by its like product" if line.basis == "like" else "")
    if line.product_id in rules.must_carry:
        reason += "; a must-carry product"
    elif line.units == rules.min_display > line.expected_demand + 1:
        reason += "; the minimum display"
    if line.units < line.expected_demand - 1:
        reason += (
            "; limited by budget or supply" if rules.model == "expected" else "; more would not pay or fit"
        )
    if not line.carried:
        return "introduce", f"{reason}."
    change = line.units - line.current_units
    action = "keep" if abs(change) <= _STEADY * line.current_units else "raise" if change > 0 else "cut"
    return action, f"{reason}. It sold {line.current_units:,} last season."
