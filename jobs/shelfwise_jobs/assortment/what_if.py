"""Reviewing a store's allocation. It may use only the supply that the other stores leave."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.assortment.allocation.checker import check_chain_budgets, check_store, check_supply
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, value_units
from shelfwise.assortment.allocation.search import allocate_store
from shelfwise_jobs.assortment.briefing import BRIEFING
from shelfwise_jobs.assortment.report import store_grid
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import budgets_in, build_store, chain_budgets_of, supply_left, under
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.report import Block
from shelfwise_jobs.runtime.review_spec import ReviewSpec, Valuation

_INTRODUCED = {
    "action": "introduce",
    "reason": "Introduced in review.",
    "recommended_units": 0,
    "baseline_units": 0,
}


def _spend(lines: pd.DataFrame) -> pd.Series:
    return lines["units"] * lines["unit_cost"].fillna(lines["price"])


def _actions(lines: pd.DataFrame) -> pd.Series:
    """The published action, unless the merchant's units make it untrue."""
    units, today = lines["units"], lines["current_units"]
    carried = (today > 0) | lines["action"].isin(["raise", "cut", "keep"])
    actions = np.select(
        [(units == 0) & carried, units == 0, ~carried, units > today, units < today],
        ["drop", "hold", "introduce", "raise", "cut"],
        "keep",
    )
    as_published = (units == lines["recommended_units"]) | (lines["arm"] == "control")
    return lines["action"].where(as_published, actions)


def _revalue(settings: AssortmentSettings, partition: Partition, lines: pd.DataFrame) -> Valuation:
    store, lines = build_store(settings, partition), lines.set_index("product_id")
    units = lines["units"].reindex(store.problem.product_ids, fill_value=0).to_numpy(np.int64)
    chosen, plan = store.lines.assign(units=units), value_units(store.problem, units)
    rules = {category.category: category.rules for category in store.problem.categories}
    # A quota of the run excuses a drop. More units are judged by the supply that is left.
    checked = chosen.assign(quota=chosen.reindex(columns=["quota"])["quota"].where(units == 0))
    broken = check_store(checked, rules, store.problem.budgets) + check_supply(chosen, supply_left(partition))
    broken += check_chain_budgets(chosen, budgets_in(chain_budgets_of(partition), "allowance"))
    valued = chosen.assign(
        expected_demand=plan.expected_demand,
        expected_revenue=plan.expected_revenue,
        spend=_spend(chosen),
        action=chosen["product_id"].map(_actions(lines)),
    )
    return valued, broken


def _reoptimise(settings: AssortmentSettings, partition: Partition, locks: pd.DataFrame) -> PartitionResult:
    """A locked quantity is paid for first, and the product then stays in the range at no further cost."""
    store, locked = build_store(settings, partition), locks.set_index("product_id")["units"].to_dict()
    lines = store.lines.assign(units=store.lines["product_id"].map(locked))
    budgets = [*store.problem.budgets, *budgets_in(chain_budgets_of(partition), "allowance")]
    problem = replace(
        store.problem,
        categories=[_with_locks(category, locked) for category in store.problem.categories],
        budgets=[_less_spend(budget, lines.dropna(subset="units")) for budget in budgets],
        quota=supply_left(partition).set_index("product_id")["units"].to_dict() | locked,
    )
    planned = pd.Series(allocate_store(problem, partition.seed).units)
    lines = lines.assign(units=lines["units"].fillna(planned).astype(np.int64))
    return PartitionResult({"allocation": lines}, reason=_of_spare_supply(lines))


def _of_spare_supply(lines: pd.DataFrame) -> str:
    """A store alone can beat its part of the chain's plan, by taking what the sharing of the supply left over."""
    if not (extra := (lines["units"] - lines.reindex(columns=["quota"])["quota"]).clip(lower=0).sum()):
        return ""
    return (
        f"This plan takes {extra:,.0f} units beyond the store's share of the supply, which is why it can beat the "
        "recommendation. They were left over when the supply was shared out. Every store's what-if sees the same "
        "ones, so only the first to adopt them gets them."
    )


def _with_locks(category: CategoryProblem, locked: Mapping[str, int]) -> CategoryProblem:
    kept = [product for product, units in locked.items() if units > 0]
    dropped = [product for product, units in locked.items() if units == 0]
    musts = (*(product for product in category.rules.must_carry if product not in dropped), *kept)
    nevers = (*(product for product in category.rules.never_carry if product not in kept), *dropped)
    paid = np.isin(category.product_ids, kept)
    changes: dict[str, object] = {"must_carry": musts, "never_carry": nevers}
    if (limit := category.rules.max_changes) is not None:  # a lock that changes the range uses one up
        today = dict(zip(category.product_ids, category.carried, strict=True))
        ruled = {*category.rules.must_carry, *category.rules.never_carry}
        used = sum(today[name] != (locked[name] > 0) for name in today.keys() & locked.keys() - ruled)
        changes |= {"max_changes": max(limit - used, 0)}
    return replace(
        category,
        rules=category.rules.model_copy(update=changes),
        price=np.where(paid, category.reward, category.price),
        unit_cost=np.where(paid, 0, category.unit_cost),
    )


def _less_spend(budget: Budget, lines: pd.DataFrame) -> Budget:
    return replace(budget, amount=max(budget.amount - _spend(under(budget, lines)).sum(), 0))


def _pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    return [store_grid(tables["allocation"])]


REVIEW = ReviewSpec(
    keys=("store_id",),
    decision="units",
    measure="revenue",
    pictured=("allocation",),
    pictures=_pictures,
    revalue=_revalue,
    reoptimise=_reoptimise,
    briefing=BRIEFING,
    shared_limits=("supply",),
    chain_budgets="chain_budgets",
    new_row=_INTRODUCED,
    earlier_settings={"rules": {"caution": 0}},
)
