"""Budgets for all stores together. In the rounds each is one more product of the supply."""

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.assortment.allocation.frames import CENTS, budget_supply, budgets_by_id
from shelfwise.errors import RuleBroken
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.assortment.store import budgets_in
from shelfwise_jobs.runtime.engine.frames import exact_sum, head, to_engine
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table

_TABLE = working_table(
    "chain_budgets",
    {"product_id": str, "category": str, "brand": str, "budget": float, "units": int, "name": str},
)
_MOST = 100_000


@dataclass(frozen=True)
class ChainBudgets:
    rows: DataFrame  # of _TABLE; `units` are cents
    count: int

    @classmethod
    def among(cls, run: Run[AssortmentSettings], budgets: DataFrame) -> "ChainBudgets":
        given = (
            head(budgets.where("store_id IS NULL"), _MOST, "budget") if run.has("budgets") else pd.DataFrame()
        )
        found = budgets_by_id(budgets_in(given)) if len(given) else {}
        if found:
            run.note(f"budgets: {len(found):,} rows have no store_id, so each caps all stores together.")
        described = [(each.category, each.brand, each.amount, each.chain_name) for each in found.values()]
        rows = budget_supply(list(found.values())).join(
            pd.DataFrame(described, columns=["category", "brand", "budget", "name"])
        )
        return cls(to_engine(run.spark, rows[_TABLE.names], _TABLE), len(found))

    def by_store(self, lines: DataFrame, units: str) -> DataFrame:
        """Each budget's row for each store that it covers, with what that column of `lines` has `spent` of it."""
        outlay = F.coalesce(units, F.lit(0)) * F.coalesce("unit_cost", "price")
        own = lines.groupBy("store_id", F.col("category").alias("c"), F.col("brand").alias("b")).agg(
            exact_sum(outlay).alias("spent")
        )
        covered = own.crossJoin(self.rows).where(
            "(category IS NULL OR category = c) AND (brand IS NULL OR brand = b)"
        )
        return covered.groupBy("store_id", *_TABLE.names).agg(exact_sum("spent").alias("spent"))

    def todays_shares(self, lines: DataFrame) -> DataFrame:
        """store_id, product_id, `supply` and `todays_share` in cents: the budget shared out by recent sales."""
        # A store with no shelf for a category cannot use a share for it.
        stocked = lines.withColumn(
            "weekly_units", F.when(F.expr("capacity IS NULL OR capacity > 0"), F.col("weekly_units"))
        )
        claims = self.by_store(stocked, "weekly_units").withColumn(
            "claim", F.rint(F.col("spent") * CENTS).cast("bigint") + 1
        )
        share = F.floor(
            F.col("claim") / F.sum("claim").over(Window.partitionBy("product_id")) * F.col("units")
        )
        return claims.select(
            "store_id",
            "product_id",
            F.col("units").alias("supply"),
            share.cast("bigint").alias("todays_share"),
        )

    def standing(self, lines: DataFrame, shares: DataFrame) -> DataFrame:
        """For each store and budget: its `todays_share`, what the chain has `left`, and the store's `allowance`.

        The allowance is what it spends and an even part of what is left, so that all stores could use theirs at once.
        """
        spent = self.by_store(lines, "units")
        whole = spent.groupBy("product_id").agg(
            exact_sum("spent").alias("total"), F.count("*").alias("stores")
        )
        rows = spent.join(whole, "product_id", how="inner").join(
            shares, ["store_id", "product_id"], how="inner"
        )
        left = F.greatest(F.col("budget") - F.col("total"), F.lit(0.0))
        return rows.select(
            *("store_id", "category", "brand", "budget"),
            (F.col("todays_share") / CENTS).alias("todays_share"),
            left.alias("left"),
            (F.col("spent") + left / F.col("stores")).alias("allowance"),
        )

    def check(self, allocation: DataFrame) -> None:
        lines = allocation.selectExpr(
            "store_id", "category", "brand", "spend AS unit_cost", "spend AS price", "1 AS once"
        )
        spent = self.by_store(lines, "once").groupBy("name", "budget").agg(exact_sum("spent").alias("spent"))
        for row in spent.where("spent > budget * (1 + 1e-7) + 0.01").take(1):
            raise RuleBroken(
                f"{row.spent:,.2f} was allocated of the {row.name}, {row.budget:,.2f}. Nothing was published."
            )
