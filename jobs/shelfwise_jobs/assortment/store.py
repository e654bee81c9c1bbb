"""One store's partition, as the library's allocation problem."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shelfwise.arrays import FloatArray
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, StoreProblem
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.choice.rows import Rows
from shelfwise.assortment.demand import StoreDemand
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.partitions.partition import Partition

STORE_TABLES = ("store_traffic", "store_mixes", "store_products")


@dataclass(frozen=True)
class Store:
    problem: StoreProblem
    lines: pd.DataFrame  # a row for each product, in the problem's order, with its `current_units`
    held: dict[str, str]  # categories that have no model here, and why


def build_store(settings: AssortmentSettings, partition: Partition) -> Store:
    """A category with no model is planned on last season's sales, so that budgets and supply still cover it."""
    store_id, lines = partition.key["store_id"], partition["lines"].sort_values("category", kind="stable")
    traffic, mixes, own = (Rows(partition[name], "category") for name in STORE_TABLES)
    reasons = dict(partition["fit_status"][["category", "reason"]].dropna().to_numpy())
    doubts = (
        dict(partition["doubts"][["category", "doubt"]].to_numpy()) if "doubts" in partition.tables else {}
    )
    by_category = Rows(_product_columns(lines), "category")
    categories, sold, held = [], [], {}
    for category in lines["category"].unique():
        rows = by_category[category]
        rules = settings.overridden(settings.rules, {"store_id": store_id, "category": category})
        products = rows["product_id"].tolist()
        sold.append(current := np.round(rows["weekly_units"] * rules.season_weeks))
        if category in doubts:
            held[category], demand = doubts[category], _unmoved(current)
        elif category in traffic:
            demand = _chain_model(partition, category).demand_from_rows(
                traffic[category], mixes[category], own[category], products, rules.season_weeks
            )
        else:
            held[category] = reasons.get(
                category, "No fitted model covers this store and category. Fit again."
            )
            demand = _unmoved(current)
        if gone := tuple(rows["product_id"][rows["discontinued"]]):
            rules = rules.model_copy(update={"never_carry": rules.never_carry + gone})
        most = np.fmin(rows["capacity"][0], np.nan if rules.max_space is None else rules.max_space)
        if not np.isnan(most):
            rules = rules.model_copy(update={"max_space": float(most)})
        described = rows["price"], rows["unit_cost"], rows["brand"].tolist(), rows["carried"]
        categories.append(
            CategoryProblem(category, demand, products, *described, rules, rows["case_pack"], rows["space"])
        )
    problem = StoreProblem(store_id, categories, _budgets(settings, partition))
    lines = lines.assign(
        current_units=np.concatenate(sold).astype(np.int64), carried=lines["weekly_units"].notna()
    )
    return Store(problem, lines.reset_index(drop=True), held)


def _product_columns(lines: pd.DataFrame) -> pd.DataFrame:
    # Inputs saved in formats 1 and 2 lack these columns.
    sizes = lines.reindex(columns=["case_pack", "space", "capacity"]).astype(float)
    return lines[["category", "product_id", "price", "unit_cost", "brand", "discontinued"]].assign(
        weekly_units=lines["weekly_units"].fillna(0),
        carried=lines["weekly_units"].notna(),
        case_pack=sizes["case_pack"].fillna(1).astype(np.int64),
        space=sizes["space"].fillna(1),
        capacity=sizes["capacity"],
    )


def rules_only(settings: AssortmentSettings, partition: Partition) -> StoreProblem:
    """The problem from `lines` and `budgets` alone, for what needs no model."""
    nothing = pd.DataFrame(columns=["category", "reason"])
    tables = dict.fromkeys([*STORE_TABLES, "fit_status"], nothing) | dict(partition.tables)
    return build_store(settings, replace(partition, tables=tables)).problem


def budgets_in(rows: pd.DataFrame, amount: str = "budget") -> list[Budget]:
    return [Budget(*row) for row in rows[[amount, "category", "brand"]].to_numpy()]


def under(budget: Budget, lines: pd.DataFrame) -> pd.DataFrame:
    """The lines that a budget covers."""
    for column, value in (("category", budget.category), ("brand", budget.brand)):
        lines = lines if value is None else lines[lines[column] == value]
    return lines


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
    def models() -> dict[str, CategoryModel]:
        lists = partition["preference_lists"].groupby("category")
        return {name: CategoryModel.from_tables({"preference_lists": own}) for name, own in lists}

    return partition.cached("models", models).get(category) or CategoryModel.from_tables(
        {"preference_lists": partition["preference_lists"].iloc[:0]}
    )


def _unmoved(units: FloatArray) -> StoreDemand:
    """Demand that stays as it was, whatever else is on offer."""
    products = len(units)
    return StoreDemand(np.arange(products)[:, None], units, np.zeros(products), 0.0, np.ones(products))


def supply_left(partition: Partition) -> pd.DataFrame:
    """In a what-if, the supply that the other stores leave."""
    supply, taken = partition["supply"], partition["elsewhere"].groupby("product_id")["units"].sum()
    left = supply["units"] - supply["product_id"].map(taken).fillna(0)
    return supply.assign(units=left.clip(lower=0).astype(int))
