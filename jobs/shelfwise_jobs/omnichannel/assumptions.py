"""Telling the user what a run had to infer, and which input would have settled it."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.omnichannel.product_inputs import competitor_prices_seen
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.engine.frames import totals
from shelfwise_jobs.runtime.run import Run

_WARNINGS_SHOWN = 5
_WEEKS_OF_CUTS = 3  # ordinary repricing can leave fewer


def note_inputs(run: Run[OmnichannelSettings]) -> None:
    if not run.has("products", "category"):
        run.note(
            "No products table gives categories, so each product stands alone. That ignores the sales that one "
            "product's cut takes from another: where products seem to share shoppers, cuts are held back, and the "
            "gain of any that remain is overstated."
        )
    else:
        placed = run["products"].where("category IS NOT NULL")
        sold = run.scope.apply(run["sales"]).select("product_id").distinct()
        if alone := sold.join(placed, "product_id", how="left_anti").count():
            run.note(
                f"{alone:,} products have no category, so they stand alone: they share no shoppers, and no pack or "
                "tier limits them."
            )
    if not run.has("sales", "regular_price"):
        today = "Past" if run.has("current_prices") else "Today's and past"
        run.note(
            f"{today} ticket prices are inferred from each week's commonest price. sales.regular_price would give them."
        )
    if run.has("competitor_prices") and (age := run.settings.competitor_max_age_days) is not None:
        seen = competitor_prices_seen(run)
        latest = seen.groupBy("product_id", "competitor").agg(F.max("date").alias("date"))
        if old := run.scope.apply(latest).where(F.datediff(F.lit(run.as_of), "date") > age).count():
            run.warn(
                f"{old:,} competitors' prices are over {age} days old. They have expired, and bound no price."
            )


def note_fit(run: Run[OmnichannelSettings], summaries: DataFrame) -> None:
    empty = F.when(F.col("empty_shelves") > 0.005, F.col("empty_shelves"))
    found = totals(
        summaries,
        cuts=F.count(F.when(F.col("temporary_cuts") >= _WEEKS_OF_CUTS, 1)),
        short=F.count(empty),
        lost=F.avg(empty),
    )
    if found["cuts"]:
        run.note(
            f"{found['cuts']:,.0f} products had unflagged temporary cuts, which are treated as promotions."
        )
    if found["short"]:
        run.note(
            f"The sales of {found['short']:,.0f} products look capped by empty shelves, which are taken to have lost "
            f"{found['lost']:.0%} of demand. sales.in_stock would show it."
        )
    contradicted = summaries.where("instrument IS NOT NULL AND warning LIKE '%The first is used.'")
    for row in (
        contradicted.groupBy("warning").agg(F.min("product_id")).orderBy("warning").take(_WARNINGS_SHOWN)
    ):
        run.warn(f"{row[1]} and its category: {row[0]}")
