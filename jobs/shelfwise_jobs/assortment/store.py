"""One store's partition, as the library's allocation problem."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, StoreProblem
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.demand import StoreDemand
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.partitions.partition import Partition

STORE_TABLES = ("store_mixes", "store_products", "store_traffic")


@dataclass(frozen=True)
class Store:
    problem: StoreProblem
    lines: pd.DataFrame  # a row for each product, in the problem's order, with its `current_units`
    held: dict[str, str]  # categories that have no model here, and why


def build_store(settings: AssortmentSettings, partition: Partition) -> Store:
    """A category with no model is planned on last season's sales, so that budgets and supply still cover it."""
    store_id, lines = partition.key["store_id"], partition["lines"]
    own = {name: dict(iter(partition[name].groupby("category"))) for name in STORE_TABLES}
    reasons = partition["fit_status"].set_index("category")["reason"].dropna()
    doubts = (
        dict(partition["doubts"][["category", "doubt"]].to_numpy()) if "doubts" in partition.tables else {}
    )
    categories, parts, held = [], [], {}
    for category, rows in lines.groupby("category", sort=True):
        rules = settings.overridden(settings.rules, {"store_id": store_id, "category": category})
        products = list(rows["product_id"])
        current = np.round(rows["weekly_units"].fillna(0).to_numpy() * rules.season_weeks)
        if category in doubts:
            held[category], demand = doubts[category], _unmoved(current)
        elif category in own["store_traffic"]:
            tables = {name: own[name].get(category, partition[name].iloc[:0]) for name in STORE_TABLES}
            model = _chain_model(partition, category).with_stores(tables)
            demand = model.store_demand(store_id, products, rules.season_weeks)
        else:
            held[category] = reasons.get(
                category, "No fitted model covers this store and category. Fit again."
            )
            demand = _unmoved(current)
        if gone := tuple(rows.loc[rows["discontinued"], "product_id"]):
            rules = rules.model_copy(update={"never_carry": rules.never_carry + gone})
        prices, costs = rows["price"].to_numpy(), rows["unit_cost"].to_numpy()
        carried = rows["weekly_units"].notna().to_numpy()
        # Inputs saved in formats 1 and 2 lack these columns.
        packs, space, capacity = (
            rows.reindex(columns=["case_pack", "space", "capacity"]).astype(float).to_numpy().T
        )
        if not np.isnan(most := np.fmin(capacity[0], np.nan if rules.max_space is None else rules.max_space)):
            rules = rules.model_copy(update={"max_space": float(most)})
        sizes = np.nan_to_num(packs, nan=1).astype(np.int64), np.nan_to_num(space, nan=1)
        categories.append(
            CategoryProblem(
                category, demand, products, prices, costs, list(rows["brand"]), carried, rules, *sizes
            )
        )
        parts.append(rows.assign(current_units=current.astype(np.int64), carried=carried))
    problem = StoreProblem(store_id, categories, _budgets(settings, partition))
    return Store(problem, pd.concat(parts, ignore_index=True), held)


def rules_only(settings: AssortmentSettings, partition: Partition) -> StoreProblem:
    """The problem from `lines` and `budgets` alone, for what needs no model."""
    nothing = pd.DataFrame(columns=["category", "reason"])
    tables = dict.fromkeys([*STORE_TABLES, "fit_status"], nothing) | dict(partition.tables)
    return build_store(settings, replace(partition, tables=tables)).problem


def budgets_in(rows: pd.DataFrame, amount: str = "budget") -> list[Budget]:
    return [Budget(*row) for row in rows[[amount, "category", "brand"]].to_numpy()]


def chain_budgets_of(partition: Partition) -> pd.DataFrame:
    """The store's rows of `ChainBudgets.standing`."""
    columns = ["category", "brand", "budget", "todays_share", "left", "allowance"]
    return partition.tables.get("chain_budgets", pd.DataFrame(columns=columns))


def _budgets(settings: AssortmentSettings, partition: Partition) -> list[Budget]:
    """The table's, unless a rule has the same scope."""
    rules = settings.overridden(settings.rules, {"store_id": partition.key["store_id"]})
    ruled = [Budget(rule.budget, rule.category, rule.brand) for rule in rules.budgets]
    ruled += [] if rules.store_budget is None else [Budget(rules.store_budget)]
    return list(
        {(each.category, each.brand): each for each in (*budgets_in(partition["budgets"]), *ruled)}.values()
    )


def _chain_model(partition: Partition, category: str) -> CategoryModel:
    if not partition.shared:
        for name, lists in partition["preference_lists"].groupby("category"):
            partition.shared[name] = CategoryModel.from_tables({"preference_lists": lists})
    model: CategoryModel | None = partition.shared.get(category)
    return model or CategoryModel.from_tables({"preference_lists": partition["preference_lists"].iloc[:0]})


def _unmoved(units: FloatArray) -> StoreDemand:
    """Demand that stays as it was, whatever else is on offer."""
    products = len(units)
    return StoreDemand(np.arange(products)[:, None], units, np.zeros(products), 0.0, np.ones(products))


def supply_left(partition: Partition) -> pd.DataFrame:
    """In a what-if, the supply that the other stores leave."""
    supply, taken = partition["supply"], partition["elsewhere"].groupby("product_id")["units"].sum()
    left = supply["units"] - supply["product_id"].map(taken).fillna(0)
    return supply.assign(units=left.clip(lower=0).astype(int))
