"""The supply and budgets that a run may use: with `--only`, what the rest of the day's plan has left."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.run import Run


def remaining_limits(run: Run[AssortmentSettings]) -> tuple[DataFrame, DataFrame]:
    """`supply` and `budgets`, with their contracts' columns."""
    supply, budgets = run["supply"], run["budgets"]
    if not run.scope or not (run.has("supply") or run.has("budgets")):
        return supply, budgets
    published = run.published("allocation")
    others = published and published.where((F.col("as_of") == run.as_of) & ~F.expr(run.scope.sql()))
    if others is None or others.isEmpty():
        run.note(
            f"Nothing outside {run.scope} is planned for {run.as_of}, so it may use all supply and budgets."
        )
        return supply, budgets
    taken = others.groupBy("product_id").agg(F.sum("units").alias("taken"))
    supply = supply.join(taken, "product_id", how="left").selectExpr(
        "product_id", "greatest(units - coalesce(taken, 0), 0) AS units"
    )
    spent = others.selectExpr("store_id AS s", "category AS c", "brand AS b", "spend")
    covered = F.expr(
        "(store_id IS NULL OR store_id = s) AND (category IS NULL OR category = c) AND (brand IS NULL OR brand = b)"
    )
    budgets = (
        budgets.join(spent, covered, how="left")
        .groupBy(*budgets.columns)
        .agg(exact_sum("spend").alias("spent"))
        .selectExpr("store_id", "greatest(budget - coalesce(spent, 0D), 0D) AS budget", "category", "brand")
    )
    return run.keep(supply), run.keep(budgets)
