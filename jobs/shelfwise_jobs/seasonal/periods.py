"""The history by period, which is built from daily sales where those are what the retailer keeps."""

from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.seasonal.settings import SeasonalSettings, usual_step

PAIR = ["item_id", "location_id"]


@dataclass(frozen=True)
class Recorded:
    """The columns of `history`, with the mean price `paid` and the `lowest`, in rows of so many `days`."""

    rows: DataFrame
    days: int
    table: str


def recorded(run: Run[SeasonalSettings]) -> Recorded:
    if run.has("history"):
        days = 1 if run.once(usual_step) == 1 else run.settings.model.period_days
        return Recorded(
            run["history"].withColumns(dict.fromkeys(("paid", "lowest"), F.col("price"))), days, "history"
        )
    if (step := run.steps["daily_sales"]) > 1:
        raise InputError(
            f'daily_sales: column "date" moves in steps of {step} days. Give such rows as history.'
        )
    price = F.when(F.col("price") > 0, F.col("price"))
    price = F.when(F.col("units") >= 0, price)  # a return is refunded at an older price
    days_sold = run["daily_sales"].groupBy(*PAIR, F.col("date").alias("period_starts_on"))
    rows = days_sold.agg(
        F.max(price).alias("price"),
        exact_sum("units").alias("units"),
        F.max("on_hand").alias("on_hand"),
        F.max("price_test").alias("price_test"),
        F.min(price).alias("lowest"),
        F.coalesce(
            exact_sum(price * F.col("units"))
            / F.nullif(exact_sum(F.when(F.isnotnull(price), F.col("units"))), F.lit(0.0)),
            F.max(price),
        ).alias("paid"),
    )
    return Recorded(run.keep(rows), 1, "daily_sales")


def in_periods(run: Run[SeasonalSettings], rows: DataFrame) -> DataFrame:
    """Rows of `recorded` as periods, the last of which ends on the eve of the as-of date."""
    source, length = run.once(recorded), run.settings.model.period_days
    if source.table == "history" and source.days == length:
        return rows.drop("paid", "lowest")
    run.note(
        f"{source.table}: the days are added up to periods of {length} days that end on the eve of {run.as_of}."
    )
    today, day = F.lit(run.as_of), F.col("period_starts_on")
    rows = rows.withColumn("period", F.floor(F.datediff(day, today) / length).cast("int"))
    price = F.when(F.col("price") > 0, F.col("price"))
    sums = rows.groupBy(*PAIR, "period").agg(
        exact_sum("units").alias("units"),
        F.round(
            exact_sum(F.when(F.isnotnull(price), F.col("paid"))) / F.nullif(F.count(price), F.lit(0)), 2
        ).alias("price"),
        F.max_by(price, F.when(F.isnotnull(price), day)).alias("last_price"),
        F.min_by("on_hand", day).alias("opening"),
        F.max_by(F.col("on_hand") - F.col("units"), day).alias("closing"),
        (exact_sum(F.coalesce("price_test", F.lit(0.0))) / F.count("*")).alias("price_test"),
    )
    span = rows.agg(F.min(day).alias("seen_from"), F.max(day).alias("seen_to"))
    first, last = (F.floor(F.datediff(name, today) / length).cast("int") for name in ("starts_on", "ends_on"))
    periods = (
        run["items"]
        .where(F.col("starts_on") < run.as_of)
        .crossJoin(span)
        .withColumnRenamed("on_hand", "left_now")
        .withColumn("period", F.explode(F.sequence(first, F.least(last, F.lit(-1)))))
        .withColumn("period_starts_on", F.date_add(today, F.col("period") * length))
        .join(sums, [*PAIR, "period"], how="left")
        .fillna(0, ["units", "price_test"])
    )
    order = Window.partitionBy(*PAIR).orderBy("period")
    back = Window.partitionBy(*PAIR).orderBy(F.desc("period"))
    later_sales = F.sum(F.rint(F.col("units") * 1000).cast("bigint")).over(back) / 1000
    stock = F.coalesce(
        "opening",
        F.last("closing", ignorenulls=True).over(order),
        F.last("opening", ignorenulls=True).over(back),
        F.col("left_now") + later_sales,
    )
    carried = F.coalesce("price", F.last("last_price", ignorenulls=True).over(order), "list_price")
    periods = periods.withColumns({"on_hand": stock, "price": carried})
    # A period that the table covers only in part would look slow. The shops may have been shut for a day or two.
    ends = F.least(F.date_add(day, length - 1), "ends_on")
    spare = min(2, length // 3)
    whole = (F.datediff("seen_from", F.greatest(day, "starts_on")) <= spare) & (
        F.datediff(ends, "seen_to") <= spare
    )
    periods = run.keep(
        periods.where(whole).select(*PAIR, "period_starts_on", "price", "units", "on_hand", "price_test")
    )
    for row in periods.where("on_hand IS NULL").orderBy(*PAIR).take(1):
        raise InputError(
            f'{source.table}: column "on_hand" is empty for {row.item_id} in {row.location_id}, and so is '
            f"that of items. "
            "Give either, since sales stop when stock does. For an ended season, items takes what was left."
        )
    return periods.withColumn("on_hand", F.greatest("on_hand", F.lit(0.0)))
