"""From the inputs to the paper's observations, and to today's ranges."""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.assortment.choices import count_visits, net_lines, no_purchases, purchases
from shelfwise_jobs.assortment.offers import OFFER, inferred_offers, recorded_offers
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.engine.frames import exact_sum, totals
from shelfwise_jobs.runtime.run import Run

_RANGE_WEEKS = 4  # a product offered in any of a store's last four weeks is in its range, stock-out or not
_CLOSED_AFTER = 8  # weeks without a visit


@dataclass(frozen=True)
class History:
    lines: DataFrame
    visits: DataFrame  # store_id, week, visits; pooled, as the fit does not ask who left with nothing
    purchases: DataFrame  # category, store_id, week, customer_id, product_id, visits, units
    sales: DataFrame  # OFFER, visits, units
    offers: DataFrame  # OFFER


def history(run: Run[AssortmentSettings]) -> History:
    since = F.datediff(F.lit(run.as_of), "date") <= 7 * run.settings.model.history_weeks
    lines = run.keep(net_lines(run["transactions"].where(since), run["products"], run.as_of))
    visits = run.keep(count_visits(lines, pooled=True))
    bought = run.keep(_planned(run, purchases(lines)))
    sales = bought.groupBy(*OFFER).agg(F.sum("visits").alias("visits"), exact_sum("units").alias("units"))
    sales = run.keep(sales)
    return History(lines, visits, bought, sales, run.keep(_offers(run, sales, visits)))


def observations(run: Run[AssortmentSettings]) -> dict[str, DataFrame]:
    """The inputs of `fit_category`, by category."""
    past = run.once(history)
    category_weeks = past.offers.select("category", "store_id", "week").distinct()
    buying = run.keep(count_visits(_planned(run, past.lines), "category", pooled=True))
    choices = past.purchases.unionByName(run.keep(no_purchases(past.visits, buying, category_weeks)))
    products = run["products"].select("category", "product_id", "price", "brand", "like_product_id")
    return {
        "products": _planned(run, products),
        "choices": choices,
        "offers": past.offers,
    }


def todays_ranges(run: Run[AssortmentSettings]) -> DataFrame:
    """category, store_id, product_id and recent `weekly_units`, for what each open store carries."""
    past, pair = run.once(history), ["category", "store_id", "product_id"]
    weeks = past.visits.select("store_id", "week").distinct()
    latest = int(totals(weeks, latest=F.max("week"))["latest"])
    recent = weeks.withColumn(
        "age", F.row_number().over(Window.partitionBy("store_id").orderBy(F.desc("week")))
    )
    season = run.settings.rules.season_weeks
    stores = weeks.groupBy("store_id").agg(
        F.max("week").alias("last"), F.least(latest + 1 - F.min("week"), F.lit(season)).alias("weeks")
    )
    if closed := stores.where(F.col("last") <= latest - _CLOSED_AFTER).count():
        run.note(
            f"{closed:,} stores had no sales in the last {_CLOSED_AFTER} weeks of the data, and get no plan."
        )
    carried = (
        past.offers.join(recent.where(F.col("age") <= _RANGE_WEEKS), ["store_id", "week"], how="left_semi")
        .select(*pair)
        .distinct()
    )
    sold = (
        past.sales.where(F.col("week") > latest - season)
        .groupBy(*pair)
        .agg(exact_sum("units").alias("units"))
    )
    return run.keep(
        carried.join(stores.where(F.col("last") > latest - _CLOSED_AFTER), "store_id", how="inner")
        .join(sold, pair, how="left")
        .select(*pair, (F.coalesce("units", F.lit(0.0)) / F.col("weeks")).alias("weekly_units"))
    )


def _planned(run: Run[AssortmentSettings], frame: DataFrame) -> DataFrame:
    """Rows of the categories in scope that have a product left to sell. The others only mark visits."""
    live = run["products"].where("discontinued IS NULL OR NOT discontinued")
    return run.scope.on(["category"]).apply(frame).join(live, "category", how="left_semi")


def _offers(run: Run[AssortmentSettings], sales: DataFrame, visits: DataFrame) -> DataFrame:
    recorded = _planned(run, recorded_offers(run["availability"], run["products"], run.as_of))
    place = ["category", "store_id", "week"]
    offers = sales.select(*OFFER).union(recorded)
    covered = recorded.select(*place).distinct()
    if uncovered := sales.select(*place).distinct().join(covered, place, how="left_anti").count():
        run.note(
            f"availability says nothing of {uncovered:,} weeks of a category in a store; those are inferred from sales."
            if run.has("availability")
            else "There is no availability table, so what each store offered is inferred from its sales."
        )
        guessed = inferred_offers(sales).join(covered, place, how="left_anti")
        offers = offers.unionByName(guessed)
    return offers.join(visits, ["store_id", "week"], how="left_semi").select(*OFFER).distinct()
