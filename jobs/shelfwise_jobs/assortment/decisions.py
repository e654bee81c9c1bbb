"""A store's final units: checked against the rules, set beside today's range, and explained."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.checker import check_store
from shelfwise.assortment.allocation.problem import Budget, StoreAllocation, StoreProblem, value_units
from shelfwise.assortment.allocation.search import allocate_range
from shelfwise.assortment.choice.halves import DRAWS
from shelfwise.assortment.rules import Rules
from shelfwise_jobs.assortment.reasons import explain
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import Store, budgets_in, build_store, chain_budgets_of
from shelfwise_jobs.assortment.tables import PROMISE
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult, fail_if_broken
from shelfwise_jobs.runtime.tables.contracts import working_table

CATEGORY_STATUS = working_table(
    "categories", dict.fromkeys(["store_id", "category", "status", "reason"], "object")
)
_SAME_SPEND = 0.002


def describe(settings: AssortmentSettings, partition: Partition) -> PartitionResult:
    store, shared = build_store(settings, partition), chain_budgets_of(partition)
    problem = store.problem
    lines = store.lines.astype({"units": np.int64})
    rules = {category.category: category.rules for category in problem.categories}
    fail_if_broken(check_store(lines, rules, problem.budgets))

    quota = lines.set_index("product_id")["todays_share"].dropna().astype(int).to_dict()
    as_today = replace(problem, quota=quota, budgets=[*problem.budgets, *budgets_in(shared, "todays_share")])
    today = allocate_range(as_today, (lines["carried"] & ~lines["discontinued"]).to_numpy(), partition.seed)
    plan = today if lines["control"].any() else value_units(problem, lines["units"].to_numpy())
    lines = _valued(problem, lines, plan, today)
    if lines["control"].any():  # today's range answers to the budgets, but not to rules on the range
        fail_if_broken(
            check_store(lines.drop(columns="quota"), dict.fromkeys(rules, Rules()), problem.budgets)
        )
    unknown = (
        (lines["basis"].fillna("none") == "none")
        & ~lines["category"].isin(store.held)
        & ~lines["discontinued"]
    )
    shown = ((lines["recommended_units"] > 0) | lines["carried"] | unknown).to_numpy()
    allocation = lines[shown].join(explain(replace(store, lines=lines), shown, shared))
    statuses = [(name, "held" if name in store.held else "solved", store.held.get(name)) for name in rules]
    categories = pd.DataFrame(statuses, columns=["category", "status", "reason"])
    gains = _gains(replace(store, lines=lines), plan, today, partition.seed)
    return PartitionResult({"allocation": allocation, "demand": lines, "categories": categories, **gains})


def _valued(
    problem: StoreProblem, lines: pd.DataFrame, plan: StoreAllocation, today: StoreAllocation
) -> pd.DataFrame:
    if_carried = [
        each.demand.valuing.if_carried(own > 0).mean(axis=0) for each, own in problem.by_category(plan.units)
    ]
    current = [each.demand.valuing.draws(each.carried).mean(axis=0) for each in problem.categories]
    cost = lines["unit_cost"].fillna(lines["price"])
    return lines.assign(
        recommended_units=lines["units"],
        units=plan.units,
        baseline_units=today.units,
        expected_demand=plan.expected_demand.round(4),
        expected_revenue=plan.expected_revenue.round(2),
        spend=(plan.units * cost).round(4),
        current_spend=(lines["current_units"] * cost).round(4),
        current_revenue=today.expected_revenue.round(2),
        current_demand=np.concatenate(current).round(4),
        demand_if_carried=np.concatenate(if_carried).round(4),
    )


def _gains(store: Store, plan: StoreAllocation, today: StoreAllocation, seed: int) -> dict[str, pd.DataFrame]:
    problem, lines = store.problem, store.lines
    price, cost = lines["price"].to_numpy(), np.concatenate([each.cost for each in problem.categories])
    waste = np.concatenate([each.cost * each.rules.leftover_cost for each in problem.categories])
    least = float(min(plan.units @ cost, today.units @ cost))

    def within_least(own: StoreAllocation) -> FloatArray:
        if own.units @ cost <= least * (1 + _SAME_SPEND):
            return own.expected_revenue
        quota = dict(zip(own.product_ids, own.units.tolist(), strict=True))
        return allocate_range(
            replace(problem, quota=quota, budgets=[Budget(least)]), own.units > 0, seed
        ).expected_revenue

    def margin(own: StoreAllocation) -> FloatArray:
        return (price - cost) * own.expected_sales - waste * (own.units - own.expected_sales)

    amounts = {
        "gain_at_equal_spend": within_least(plan) - within_least(today),
        "margin_gain": margin(plan) - margin(today),
        "spend": plan.units * cost,
        "baseline_spend": today.units * cost,
        "baseline_revenue": today.expected_revenue,
    }
    gains = np.broadcast_to((plan.sales_draws - today.sales_draws) * price, (DRAWS // 2, len(price)))
    parts, evidence = [], lines["evidence"].to_numpy()
    for category, rows in lines.groupby("category").indices.items():
        known = "assumed" if category in store.held else evidence[rows[0]] or "observed"
        sums = {name: round(values[rows].sum(), 2) for name, values in amounts.items()}
        parts.append(PROMISE.tables(gains[:, rows].sum(axis=1), known, category=category, **sums))
    return {name: pd.concat([part[name] for part in parts]) for name in parts[0]}
