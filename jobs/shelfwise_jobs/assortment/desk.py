"""Reviewing a store's allocation. It may use only the supply that the other stores leave."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from shelfwise.assortment.allocation.checker import check_store, check_supply
from shelfwise.assortment.allocation.problem import value_units
from shelfwise.assortment.allocation.search import allocate_store
from shelfwise.errors import InputError
from shelfwise_jobs.assortment.report import store_grid
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import build_store
from shelfwise_jobs.runtime.bucket import Outcome, Partition
from shelfwise_jobs.runtime.desk import Desk, Valuation
from shelfwise_jobs.runtime.report import Block

_INTRODUCED = {"action": "introduce", "reason": "Introduced in review.", "recommended_units": 0}


def _room(partition: Partition) -> pd.DataFrame:
    supply, taken = partition["supply"], partition["elsewhere"].groupby("product_id")["units"].sum()
    return supply.assign(
        units=(supply["units"] - supply["product_id"].map(taken).fillna(0)).clip(lower=0).astype(int)
    )


def _value(settings: AssortmentSettings, partition: Partition, lines: pd.DataFrame) -> Valuation:
    store = build_store(settings, partition)
    for product in sorted(set(lines["product_id"]) - set(store.problem.product_ids)):
        raise InputError(
            f"The store's latest run did not cover product {product}. Check it, or run the whole store."
        )
    units = (
        lines.set_index("product_id")["units"]
        .reindex(store.problem.product_ids, fill_value=0)
        .to_numpy(np.int64)
    )
    chosen, plan = store.lines.assign(units=units), value_units(store.problem, units)
    rules = {category.category: category.rules for category in store.problem.categories}
    broken = check_store(chosen, rules, store.problem.budgets) + check_supply(chosen, _room(partition))
    spend = units * chosen["unit_cost"].fillna(chosen["price"])
    return chosen.assign(
        expected_demand=plan.expected_demand, expected_revenue=plan.expected_revenue, spend=spend
    ), broken


def _redo(settings: AssortmentSettings, partition: Partition, locks: pd.DataFrame) -> Outcome:
    """A locked quantity is paid for first, and the product then stays in the range at no further cost."""
    store, locked = build_store(settings, partition), locks.set_index("product_id")["units"].to_dict()
    own = store.lines[store.lines["product_id"].isin(locked)]
    outlay = own["product_id"].map(locked) * own["unit_cost"].fillna(own["price"])
    budgets = []
    for budget in store.problem.budgets:
        covered = [
            budget.category in (None, row.category) and budget.brand in (None, row.brand)
            for row in own.itertuples()
        ]
        budgets.append(replace(budget, amount=max(budget.amount - outlay[covered].sum(), 0)))
    categories = []
    for category in store.problem.categories:
        kept, dropped = (
            [p for p, units in locked.items() if (units > 0) == wanted] for wanted in (True, False)
        )
        musts = (*(p for p in category.rules.must_carry if p not in dropped), *kept)
        nevers = (*(p for p in category.rules.never_carry if p not in kept), *dropped)
        free = np.isin(category.product_ids, kept)
        price = np.where(free, category.reward, category.price)
        rules = category.rules.model_copy(update={"must_carry": musts, "never_carry": nevers})
        categories.append(
            replace(category, rules=rules, price=price, unit_cost=np.where(free, 0, category.unit_cost))
        )
    quota = _room(partition).set_index("product_id")["units"].to_dict() | locked
    plan = allocate_store(
        replace(store.problem, categories=categories, budgets=budgets, quota=quota), partition.seed
    )
    units = store.lines["product_id"].map(locked).fillna(pd.Series(plan.units)).astype(np.int64)
    return Outcome({"allocation": store.lines.assign(units=units)})


def _pictures(tables: Mapping[str, pd.DataFrame]) -> list[Block]:
    return [store_grid(tables["allocation"])]


DESK = Desk(
    ("store_id",),
    "units",
    "revenue",
    ("allocation",),
    _pictures,
    _value,
    _redo,
    shared_limits=True,
    new_row=_INTRODUCED,
)
