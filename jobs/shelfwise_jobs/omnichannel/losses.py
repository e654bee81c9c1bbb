"""Warning where the recommended prices are expected to earn less than today's."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.run import Run

_SHOWN = 5


def warn_of_losses(run: Run[Any], gains: DataFrame, totals: DataFrame, tested: DataFrame) -> None:
    """A product of a category may lose for the others' sake, so only the category's total counts.

    `tested` has the products in which a price test begins or ends. Their losses are the budget's, and no rule's.
    """
    excused = gains.join(tested, "product_id", how="left_semi").select("category")
    priced = totals.join(gains.select("category"), "category", how="left_semi")
    priced = priced.join(excused, "category", how="left_anti")
    alone = gains.where(F.isnull("category")).join(tested, "product_id", how="left_anti")
    for kind, rows, key in (("categories", priced, "category"), ("products", alone, "product_id")):
        losing = rows.where(F.col("gain") < -0.005)
        if worst := losing.orderBy("gain", key).take(_SHOWN):
            named = ", ".join(f"{row[key]} ({row.gain:,.2f})" for row in worst)
            run.warn(
                f"{losing.count():,} {kind} are expected to earn less than at today's prices: {named}. A rule that "
                "today's prices break, such as a floor or family_price, is met even at a loss. "
                "The lines' reasons and rule_costs say which."
            )
