"""From sales lines to weeks by product, zone and channel. Week -1 is the last before the as-of date."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise.errors import ShelfwiseError
from shelfwise.omnichannel.zones import ONLINE_ONLY, ZoneSettings, zone_postal_codes, zone_stores
from shelfwise_jobs.omnichannel.groups import with_mates
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.omnichannel.tables import POSTAL_ZONES, ZONES
from shelfwise_jobs.omnichannel.weekly import to_weeks
from shelfwise_jobs.runtime.earlier_tests import with_published_tests
from shelfwise_jobs.runtime.engine.frames import empty, looked_up
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run


@dataclass(frozen=True)
class History:
    zones: DataFrame  # of stores
    postal_zones: DataFrame
    weeks: DataFrame
    holidays: DataFrame
    origin: date  # the first day of week 0


def history(run: Run[OmnichannelSettings]) -> History:
    zones, postal_zones = run.once(zoning)
    origin, first = _calendar(run)
    sales = locate(with_mates(run, run["sales"]), zones, postal_zones).where(F.col("date") >= first)
    given = [name for name in sales.columns if run.has("sales", name)]
    ticket = F.coalesce(F.when(F.col("regular_price") > 0, F.col("regular_price")), "price")
    cell, part = ["product_id", "zone_id", "channel"], F.coalesce("category", "product_id")
    labelled = with_published_tests(run, sales, cell, part, F.col("date"), ticket)
    if labelled is not sales:
        given.append("price_test")
    weeks = to_weeks(labelled.withColumn("week", week_of(origin)), given)
    return History(
        zones, postal_zones, run.keep(weeks), run["holidays"].select(week_of(origin), "holiday"), origin
    )


def zoning(run: Run[OmnichannelSettings]) -> tuple[DataFrame, DataFrame]:
    if not run.has("stores"):
        if run.has("sales", "store_id") and not run.has("sales", "zone_id"):
            run.note(
                "There is no stores table, so each store is a zone, and orders by postal code are online-only."
            )
        return empty(run.spark, ZONES), empty(run.spark, POSTAL_ZONES)
    earlier = empty(run.spark, ZONES)
    if (published := run.published(ZONES.name)) is not None:
        published = published.where(F.col("as_of") <= run.as_of)
        for last in published.orderBy(F.desc("as_of"), F.desc("run_id")).take(1):
            earlier = published.where((F.col("run_id") == last.run_id) & ~F.col("own")).select(*ZONES.names)
    inputs = {
        "stores": run["stores"].withColumn("chain", F.lit("all")),
        "codes": run["postal_codes"],
        "earlier": earlier,
    }
    zoned = by_partition(
        run, "chains", ["chain"], inputs, partial(_zone, run.settings.zones), [ZONES, POSTAL_ZONES]
    )
    for row in zoned["status"].where("status <> 'solved'").take(1):
        raise ShelfwiseError(f"The stores could not be put in zones. {row.reason}")
    return zoned[ZONES.name], zoned[POSTAL_ZONES.name]


def _zone(settings: ZoneSettings, chain: Partition) -> PartitionResult:
    stores = zone_stores(chain["stores"], settings, chain["earlier"]).assign(
        own=chain["stores"]["zone_id"].notna().any()
    )
    return PartitionResult(
        {ZONES.name: stores, POSTAL_ZONES.name: zone_postal_codes(chain["codes"], stores, settings)}
    )


def locate(sales: DataFrame, zones: DataFrame, postal_zones: DataFrame) -> DataFrame:
    """A line's own zone stands; else its store's, else its postal code's."""
    for places, key, name in ((zones, "store_id", "by_store"), (postal_zones, "postal_code", "by_code")):
        sales = looked_up(sales, places.select(key, F.col("zone_id").alias(name)), [key], outer=True)
    return sales.withColumn(
        "zone_id", F.coalesce("zone_id", "by_store", "store_id", "by_code", F.lit(ONLINE_ONLY))
    )


def _calendar(run: Run[OmnichannelSettings]) -> tuple[date, date]:
    """The first day of week 0, and the first day to use. Weeks end where the data does, so none is partial."""
    first, last, weekdays = (
        run["sales"].agg(F.min("date"), F.max("date"), F.count_distinct(F.dayofweek("date"))).collect()[0]
    )
    end = last + timedelta(7 if weekdays == 1 else 1)
    origin = end + timedelta(weeks=max(0, round((run.as_of - end).days / 7)))
    return origin, first + timedelta((origin - first).days % 7)


def week_of(origin: date) -> Column:
    return F.floor(F.datediff("date", F.lit(origin)) / 7).cast("bigint").alias("week")
