"""Each price's prior price, were it reduced today. A change of regular price is no sale, so none is progressive."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.omnichannel.category import CELL
from shelfwise.prior_price import LONGEST_GAP, unknown_note
from shelfwise_jobs.omnichannel.prepare import history, locate
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.prior_prices import day_number, price_spells, tell_of_priors
from shelfwise_jobs.runtime.run import Run

_PLACE = ["product_id", "channel", "place"]


def with_prior_prices(run: Run[OmnichannelSettings], prices: DataFrame) -> DataFrame:
    """The lowest that was paid, on the ticket or promoted: in the zone, or anywhere in a channel with no zones."""
    days, past, step = run.settings.prior_price.days, run.once(history), run.steps["sales"]
    today = day_number(run.as_of)
    place = F.when(
        F.col("channel").isin(list(run.settings.rules.zoned_channels)), F.col("zone_id")
    ).otherwise("")
    recent = run.scope.apply(run["sales"]).where(F.datediff(F.lit(run.as_of), "date") < days + step)
    paid = F.when((F.col("price") > 0) & (F.col("units") >= 0), F.round("price", 2))
    lows = (
        locate(recent, past.zones, past.postal_zones)
        .groupBy("product_id", "channel", place.alias("place"), F.col("date").alias("day"))
        .agg(F.min(F.least(paid, F.when(F.col("regular_price") > 0, F.col("regular_price")))).alias("low"))
    )
    spells = price_spells(run, lows.withColumns({"high": F.col("low"), "days": F.lit(step)}), _PLACE)
    last_end = F.coalesce(
        F.lag("end").over(Window.partitionBy(*_PLACE).orderBy("first")), F.lit(today - days)
    )
    found = (
        spells.withColumn("gap", F.col("first") - last_end)
        .groupBy(*_PLACE)
        .agg(F.min("low").alias("lowest"), F.greatest(F.max("gap"), today - F.max("end")).alias("gap"))
        .where(F.col("gap") <= LONGEST_GAP)
    )
    lines = prices.withColumn("place", place).join(found, _PLACE, how="left")
    lowest = F.least("lowest", "current_price")
    if run.has("promotions", "price"):
        lines = lines.join(_promoted(run, prices), CELL, how="left")
        lowest = F.least(lowest, "promoted")
    prior = F.when(F.isnotnull("lowest"), lowest).alias("prior_price")
    note = F.when(F.isnull("lowest"), F.lit(unknown_note(days))).alias("prior_price_note")
    lines = run.keep(lines.select(*prices.columns, prior, note))
    tell_of_priors(run, lines, "sales", step)
    return lines


def _promoted(run: Run[OmnichannelSettings], prices: DataFrame) -> DataFrame:
    since = F.datediff(F.lit(run.as_of), "ends_on") <= run.settings.prior_price.days
    promotions = run["promotions"].where(since & (F.col("starts_on") < run.as_of))
    promotions = promotions.selectExpr(
        "product_id", "zone_id AS in_zone", "channel AS in_channel", "price AS promoted"
    )
    return (
        prices.select(*CELL)
        .join(promotions, "product_id", how="inner")
        .where("coalesce(in_channel, channel) = channel")
        .where(
            F.expr("coalesce(in_zone, zone_id) = zone_id")
            | ~F.col("channel").isin(list(run.settings.rules.zoned_channels))
        )
        .groupBy(*CELL)
        .agg(F.min("promoted").alias("promoted"))
    )
