"""From the inputs to the paper's observations, and to today's ranges."""

from dataclasses import dataclass
from datetime import timedelta
from functools import reduce

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise_jobs.assortment.choices import (
    bulk_limits,
    count_visits,
    daily_visits,
    line_limits,
    net_lines,
    no_purchases,
    purchases,
    week_of,
    within_limits,
    without_bulk,
)
from shelfwise_jobs.assortment.closures import store_closures
from shelfwise_jobs.assortment.offers import OFFER, inferred_offers, recorded_offers, stock_outs
from shelfwise_jobs.assortment.settings import AssortmentSettings
from shelfwise_jobs.runtime.engine.frames import exact_sum, totals
from shelfwise_jobs.runtime.run import Run

_RANGE_WEEKS = 4  # a product offered in any of a store's last four weeks is in its range, stock-out or not
_CLOSED_AFTER = 8  # weeks without a visit
_NAMED = 5  # the most examples in a note
_PAIR = ["category", "store_id", "product_id"]
_STORE_WEEK = ["store_id", "week"]


@dataclass(frozen=True)
class History:
    """The weeks in which a store was shut are in `closures`, and in no other frame."""

    lines: DataFrame
    visits: DataFrame  # store_id, week, visits; pooled, as the fit does not ask who left with nothing
    purchases: DataFrame  # category, store_id, week, customer_id, product_id, visits, units
    sales: DataFrame  # OFFER, visits, units
    offers: DataFrame  # OFFER
    stock_outs: DataFrame  # OFFER that `availability` lists, but that cannot have been on the shelf
    closures: (
        DataFrame  # store_id, week, and the closure's first_day and last_day, counted from the as-of date
    )
    latest: int  # the last week in the data


def history(run: Run[AssortmentSettings]) -> History:
    since = F.datediff(F.lit(run.as_of), "date") <= 7 * run.settings.model.history_weeks
    transactions = (
        run["transactions"].where(since).drop(*([] if run.has("transactions", "price") else ["price"]))
    )
    lines = run.keep(net_lines(_bounded(run, _retail(run, transactions)), run["products"], run.as_of))
    days = run.keep(daily_visits(lines))
    latest = int(totals(days, latest=F.max("week"))["latest"])
    closures = store_closures(run, days, latest)
    shut = None if closures.isEmpty() else closures
    if shut is not None:
        lines, days = (frame.join(shut, _STORE_WEEK, how="left_anti") for frame in (lines, days))
    visits = days.groupBy(*_STORE_WEEK).agg(F.sum("visits").alias("visits"))
    visits = run.keep(visits.withColumn("customer_id", F.lit(None).cast("string")))
    bought = run.keep(_planned(run, purchases(lines)))
    sales = bought.groupBy(*OFFER).agg(F.sum("visits").alias("visits"), exact_sum("units").alias("units"))
    sales = run.keep(sales)
    return History(lines, visits, bought, sales, *_offers(run, sales, visits, shut), closures, latest)


def observations(run: Run[AssortmentSettings]) -> dict[str, DataFrame]:
    """The inputs of `fit_category`, by category."""
    past = run.once(history)
    category_weeks = past.offers.select("category", "store_id", "week").distinct()
    buying = run.keep(count_visits(_planned(run, past.lines), "category", pooled=True))
    parts = past.purchases, run.keep(no_purchases(past.visits, buying, category_weeks))
    choices = reduce(
        lambda rows, more: rows.unionByName(more, allowMissingColumns=True),
        [*(part.withColumn("shut", F.lit(False)) for part in parts), _absences(run, past, category_weeks)],
    )
    attributes = [f"`{name}`" for name in run["products"].columns if name.startswith("attribute_")]
    products = run["products"].select(
        "category", "product_id", "price", "brand", "like_product_id", "discontinued", *attributes
    )
    # The planner's weeks may start on another weekday, so each goes to the week that holds its middle.
    week = week_of(F.date_add("week_starts_on", 3), run.as_of).alias("week")
    return {
        "products": _planned(run, products),
        "choices": choices,
        "offers": past.offers,
        "seasonality": run["seasonality"].select("category", week, "index"),
    }


def todays_ranges(run: Run[AssortmentSettings]) -> DataFrame:
    """category, store_id, product_id and recent `weekly_units`, for what each open store carries."""
    past = run.once(history)
    weeks = past.visits.select(*_STORE_WEEK)
    recent = weeks.withColumn(
        "age", F.row_number().over(Window.partitionBy("store_id").orderBy(F.desc("week")))
    )
    # A store traded in the week in which it shut, though that week is left out of the history.
    eves = past.closures.select("store_id", F.floor((F.col("first_day") - 1) / 7).alias("week"))
    eves = eves.join(past.closures.withColumn("week", F.col("week") + 1), _STORE_WEEK, how="left_anti")
    stores = weeks.union(eves).groupBy("store_id").agg(F.max("week").alias("last"))
    if closed := stores.where(F.col("last") <= past.latest - _CLOSED_AFTER).count():
        run.note(
            f"{closed:,} stores had no sales in the last {_CLOSED_AFTER} weeks of the data, and get no plan."
        )
    carried = (
        past.offers.union(past.stock_outs)
        .join(recent.where(F.col("age") <= _RANGE_WEEKS), _STORE_WEEK, how="left_semi")
        .join(stores.where(F.col("last") > past.latest - _CLOSED_AFTER), "store_id", how="left_semi")
        .select(*_PAIR)
        .distinct()
    )
    return run.keep(_with_weekly_units(carried, past, run.settings.rules.season_weeks))


def _with_weekly_units(carried: DataFrame, past: History, season: int) -> DataFrame:
    """Average over the store's last `season` open weeks, leaving out the product's stock-outs.

    A product that was out of stock in all of them takes its average over the weeks when it was on offer.
    """
    since_opening = F.explode(F.sequence(F.col("first"), F.lit(past.latest).cast("bigint"))).alias("week")
    window = (
        past.visits.groupBy("store_id")
        .agg(F.min("week").alias("first"))
        .select("store_id", since_opening)
        .join(past.closures, _STORE_WEEK, how="left_anti")
        .withColumn("age", F.row_number().over(Window.partitionBy("store_id").orderBy(F.desc("week"))))
        .where(F.col("age") <= season)
    )
    weeks = window.groupBy("store_id").agg(F.count("*").alias("weeks"))
    sold = past.sales.join(window.select(*_STORE_WEEK, "age"), _STORE_WEEK, how="left").groupBy(*_PAIR)
    units = sold.agg(
        exact_sum(F.when(F.isnotnull("age"), F.col("units"))).alias("units"),
        exact_sum("units").alias("all_units"),
    )
    lost = past.stock_outs.join(window, _STORE_WEEK, how="left_semi").groupBy(*_PAIR)
    offered = past.offers.join(past.stock_outs, _PAIR, how="left_semi").groupBy(*_PAIR)
    in_stock = F.col("weeks") - F.coalesce("lost", F.lit(0))
    rate = F.when(in_stock > 0, F.coalesce("units", F.lit(0.0)) / F.greatest(in_stock, F.lit(1)))
    return (
        carried.join(weeks, "store_id", how="inner")
        .join(units, _PAIR, how="left")
        .join(lost.agg(F.count("*").alias("lost")), _PAIR, how="left")
        .join(offered.agg(F.count("*").alias("offered")), _PAIR, how="left")
        .select(*_PAIR, F.coalesce(rate, F.col("all_units") / F.col("offered")).alias("weekly_units"))
    )


def _retail(run: Run[AssortmentSettings], transactions: DataFrame) -> DataFrame:
    if (multiple := run.settings.model.bulk_multiple) is None:
        return transactions
    limits = run.keep(_planned(run, bulk_limits(transactions, run["products"], multiple)))
    if not (bulk := totals(limits, lines=F.sum("lines"), units=F.sum("units")))["lines"]:
        return transactions
    named = limits.orderBy(F.desc("units"), "product_id").limit(_NAMED).collect()
    run.note(
        f"transactions: {bulk['lines']:,.0f} bulk orders of {bulk['units']:,.0f} units count as usual lines, as in "
        f"{', '.join(f'{row.product_id} (over {row.most:g} units)' for row in named)}. The plan does not stock for "
        "them, unless model.bulk_multiple is null."
    )
    return without_bulk(transactions, limits)


def _bounded(run: Run[AssortmentSettings], transactions: DataFrame) -> DataFrame:
    limits = run.keep(_planned(run, line_limits(transactions, run["products"])))
    if not (over := int(totals(limits, lines=F.sum("lines"))["lines"])):
        return transactions
    named = limits.orderBy("product_id").limit(_NAMED).collect()
    run.note(
        f"transactions: {over:,} lines are far larger than their product's regular ones, and count for less, as in "
        f"{', '.join(f'{row.product_id} (at most {row.most:,g} units)' for row in named)}."
    )
    return within_limits(transactions, limits)


def _absences(run: Run[AssortmentSettings], past: History, category_weeks: DataFrame) -> DataFrame:
    """The `shut` rows of choices: a store's closures, and the weeks in which a whole category was out of stock."""
    place = ["category", *_STORE_WEEK]
    closed = (
        category_weeks.select("category", "store_id").distinct().join(past.closures, "store_id", how="inner")
    )
    bare = past.stock_outs.select(*place).distinct().join(category_weeks, place, how="left_anti")
    nobody, none = F.lit(None).cast("string"), F.lit(0.0)
    marks = {"customer_id": nobody, "product_id": nobody, "visits": none, "units": none, "shut": F.lit(True)}
    return run.keep(closed.select(*place).union(bare).withColumns(marks))


def live_products(run: Run[AssortmentSettings]) -> DataFrame:
    return run["products"].where("discontinued IS NULL OR NOT discontinued")


def _planned(run: Run[AssortmentSettings], frame: DataFrame) -> DataFrame:
    """Rows of the categories in scope that have a product left to sell. The others only mark visits."""
    return run.scope.on(["category"]).apply(frame).join(live_products(run), "category", how="left_semi")


def _offers(
    run: Run[AssortmentSettings], sales: DataFrame, visits: DataFrame, shut: DataFrame | None
) -> tuple[DataFrame, DataFrame]:
    """What was on offer, and the stock-outs that are left out of it."""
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
        guessed = inferred_offers(sales, shut).join(covered, place, how="left_anti")
        offers = offers.unionByName(guessed)
    offers = run.keep(offers.join(visits, _STORE_WEEK, how="left_semi").select(*OFFER).distinct())
    if not run.has("availability"):
        return offers, offers.limit(0)
    absent = run.keep(stock_outs(offers.join(covered, place, how="left_semi"), sales, visits))
    if not (weeks := absent.count()):
        return offers, absent
    pairs = absent.groupBy("store_id", "product_id").agg(
        F.count("*").alias("weeks"), F.min("week").alias("first")
    )
    examples = [
        f"{row.product_id} in {row.store_id} ({row.weeks} weeks, from {run.as_of + timedelta(weeks=row.first)})"
        for row in pairs.orderBy(F.desc("weeks"), "store_id", "product_id").limit(_NAMED).collect()
    ]
    run.note(
        f"availability: in {weeks:,} weeks a listed product sold nothing in a store, which cannot be chance, so it "
        f"counts as out of stock, as with {'; '.join(examples)}."
    )
    return run.keep(offers.join(absent, OFFER, how="left_anti")), absent
