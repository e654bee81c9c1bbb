"""From events, offers and time-stamped sales to what the demand model learns from, and what is to be priced."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.influence import SPARE_UNITS, TIMES
from shelfwise_jobs.launch.settings import LaunchSettings
from shelfwise_jobs.runtime.earlier_tests import with_published_tests
from shelfwise_jobs.runtime.engine.frames import exact_sum, totals
from shelfwise_jobs.runtime.experiments.periods import same_price
from shelfwise_jobs.runtime.run import Run

OFFER = ["event_id", "style_id"]
_ITEM = [*OFFER, "size"]
DESCRIPTION = [
    *("department", *OFFER, "starts_at", "ends_at", "event_type", "subclass", "class"),
    *("brand", "brand_tier", "color", "product_type", "msrp", "price", "repeat"),
]
_LEAST_CHANCE = 0.001  # an event that was less likely than this to sell nothing is taken to lack its sales


def unfinished_offers(run: Run[LaunchSettings]) -> DataFrame:
    """Those to be priced, and those of events under way, which compete with them."""
    start = midnight(run)
    offers = run.once(_described_offers).where((F.col("ends_at") > start) | (F.col("starts_at") >= start))
    return _before_tests(run, offers)


def coming_offers(run: Run[LaunchSettings]) -> DataFrame:
    offers, start = run.once(unfinished_offers), midnight(run)
    running = offers.where(F.col("starts_at") < start)
    if events := running.select("event_id").distinct().count():
        run.note(f"{events:,} events are under way on {run.as_of}: they are neither history nor priced.")
    return offers.where(F.col("starts_at") >= start)


def past_events(run: Run[LaunchSettings]) -> DataFrame:
    """What each subclass sold in each event that has ended, for its reviewer: new styles have no past of their own."""
    past = run.once(_described_offers).where(F.col("ends_at") <= midnight(run))
    sold = run["sales"].groupBy(*OFFER).agg(F.sum("units").alias("sold"))
    return (
        past.join(sold, OFFER, how="left")
        .groupBy(
            "department", "subclass", F.col("event_id").alias("event"), F.to_date("starts_at").alias("day")
        )
        .agg(
            F.coalesce(F.sum("sold"), F.lit(0)).cast("double").alias("units"),
            (exact_sum("price") / F.count("*")).alias("price"),
        )
    )


def _before_tests(run: Run[LaunchSettings], offers: DataFrame) -> DataFrame:
    """A coming offer whose price is that of a published test goes back to the price that it had before.

    Otherwise each run would toss the same coin from the last one's result, and move the price one step further.
    """
    prices = run.published("prices")
    if prices is None or "price_test" not in prices.columns:
        return offers
    moved = F.isnotnull("price_test") & ~same_price("price", "current_price") & (F.col("as_of") <= run.as_of)
    tests = (
        prices.where(moved)
        .groupBy(*OFFER, F.round(F.col("price").cast("double"), 2).alias("test_price"))
        .agg(F.max_by("current_price", "as_of").cast("double").alias("untested_price"))
    )
    coming = F.when(F.col("starts_at") >= midnight(run), F.round("price", 2))
    found = offers.withColumn("test_price", coming).join(tests, [*OFFER, "test_price"], how="left")
    if not (count := found.where(F.isnotnull("untested_price")).count()):
        return offers
    run.note(
        f"offers: {count:,} coming offers have the price that a test gave them. They are priced from the price that "
        "they had before it, which is their current_price."
    )
    return run.keep(found.withColumn("price", F.coalesce("untested_price", "price")).select(*offers.columns))


def history(run: Run[LaunchSettings]) -> dict[str, DataFrame]:
    """The frames of the library's `History`, by department, after the departments themselves, and all their events."""
    offers = run.scope.on(["department"]).apply(run.once(_described_offers))
    past = offers.where(F.col("ends_at") <= midnight(run))
    past = with_published_tests(run, past, OFFER, F.col("department"), F.to_date("starts_at"))
    sales = _timed_sales(run, past)
    items = _without_silent_events(run, _items(run, past, sales))
    hourly = (
        sales.join(items.where(F.isnull("sold_out_hour")), _ITEM, how="left_semi")
        .where("units > 0")
        .groupBy("department", "event_id", F.floor("hour").cast("bigint").alias("hour"))
        .agg(F.sum("units").alias("units"))
    )
    return {
        "departments": offers.select("department").distinct(),
        "offers": past.join(items, OFFER, how="left_semi").select(*DESCRIPTION, "price_test"),
        "events": offers.select("department", "event_id", "starts_at", "ends_at").distinct(),
        "items": items,
        "hourly": hourly,
    }


def _without_silent_events(run: Run[LaunchSettings], items: DataFrame) -> DataFrame:
    """Leave out a department's event that sold nothing, where its other offers show that this cannot be chance."""
    keys = ["department", "event_id"]
    offers = items.groupBy(*keys, "style_id").agg((F.sum("sold") == 0).cast("bigint").alias("unsold"))
    events = offers.groupBy(*keys).agg(F.count("*").alias("offers"), F.sum("unsold").alias("unsold"))
    unsold, offered = (
        F.sum(name).over(Window.partitionBy("department")) - F.col(name) for name in ("unsold", "offers")
    )
    chance = F.pow((unsold + 1) / (offered + 2), F.col("offers"))
    silent = run.keep(events.withColumn("absent", chance < _LEAST_CHANCE).where("unsold = offers"))
    absent, event = F.col("absent"), F.col("event_id")
    found = totals(
        silent,
        absent=F.count_distinct(F.when(absent, event)),
        chance=F.count_distinct(F.when(~absent, event)),
    )
    if found["chance"]:
        run.note(
            f"sales: {found['chance']:,} past events had stock but sold nothing in a department. That may be chance, "
            "so it is learnt as no demand. If their sales are missing, add them or leave out those events."
        )
    if not found["absent"]:
        return items
    names = silent.where(absent).select("event_id").distinct().orderBy("event_id").limit(5).collect()
    run.note(
        f"sales: {found['absent']:,} past events had stock but sold nothing in a department, which cannot be chance, "
        f"so they are left out of its history: {', '.join(row.event_id for row in names)}"
        f"{' and others' if found['absent'] > len(names) else ''}. If their sales are missing, add them."
    )
    return items.join(silent.where(absent), keys, how="left_anti")


def midnight(run: Run[LaunchSettings]) -> Column:
    """The start of the as-of date."""
    return F.lit(run.as_of.isoformat()).cast("timestamp")


def _described_offers(run: Run[LaunchSettings]) -> DataFrame:
    offers = run["offers"].join(run["events"], "event_id", how="inner")
    offers = offers.withColumn(
        "repeat", F.col("starts_at") > F.min("starts_at").over(Window.partitionBy("style_id"))
    )
    return run.keep(offers.join(run["styles"], "style_id", how="inner"))


def _timed_sales(run: Run[LaunchSettings], past: DataFrame) -> DataFrame:
    """Sales by hours from their event's start. One stamped at the very end belongs to the last hour.

    Stock may be topped up, but no one line counts for more than a few times what its size started with.
    """
    sold, start, end = (F.unix_micros(name) for name in ("sold_at", "starts_at", "ends_at"))
    sales = run["sales"].join(past, OFFER, how="inner").withColumn("during", sold.between(start, end))
    if outside := sales.where("NOT during").count():
        run.note(f"sales: {outside:,} lines are stamped before or after their event, and are left out.")
    hour = (F.least(sold, end - 1) - start) / 3.6e9
    most = (TIMES * F.col("units") + SPARE_UNITS).cast("bigint")
    limits = run["stock"].select(*_ITEM, most.alias("most"))
    lines = sales.where("during").join(limits, _ITEM, how="inner")
    units = F.greatest(F.least("units", "most"), -F.col("most"))
    return lines.select("department", *_ITEM, hour.alias("hour"), units.alias("units"))


def _items(run: Run[LaunchSettings], past: DataFrame, sales: DataFrame) -> DataFrame:
    """Each size of each past offer. One that sold more than its stock was topped up, and sold out at its last sale."""
    sold = sales.groupBy(*_ITEM).agg(
        F.greatest(F.sum("units"), F.lit(0)).alias("sold"),
        F.max(F.when(F.col("units") > 0, F.col("hour"))).alias("last_sale"),
    )
    items = run.keep(
        run["stock"]
        .join(past.select("department", *OFFER), OFFER, how="inner")
        .join(sold, _ITEM, how="left")
        .fillna(0, "sold")
        .where("units > 0 OR sold > 0")
    )
    if above := totals(items, above=F.count(F.when(F.col("sold") > F.col("units"), 1)))["above"]:
        run.note(f"sales: {above:,} sizes sold more than their stock, which is taken to have been topped up.")
    return items.select(
        "department",
        *_ITEM,
        F.greatest("units", "sold").alias("stock"),
        "sold",
        F.when(F.col("sold") >= F.col("units"), F.col("last_sale")).alias("sold_out_hour"),
    )
