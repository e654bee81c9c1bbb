"""The history as a row for each position and day, from whichever form the retailer keeps."""

import pandas as pd
from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise_jobs.clearance.rates import ARTICLE, POSITION, week_of
from shelfwise_jobs.clearance.settings import ClearanceSettings
from shelfwise_jobs.runtime.engine.frames import exact_sum, head, looked_up, to_engine
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import working_table

_DAYS_TO_SELL_OUT = 5  # in a week that sold all of its opening stock
_ON_GRID, _MOST_DATES = 0.85, 2_000_000
_GRIDS = working_table(
    "grids", {"country": str, "season": str, "begins_on": "datetime64[D]"}
)  # one of its weeks
_SEEN = ("lowest", "highest")
_COLUMNS = [*POSITION, "date", "units", "on_hand", "price", "price_test"]


def daily_rows(run: Run[ClearanceSettings]) -> DataFrame:
    """The columns of `daily`, and the `lowest` and `highest` price seen, which are empty where one was only carried."""
    if not run.has("daily"):
        return run.keep(_from_lines(run))
    daily = run["daily"].withColumns(dict.fromkeys(_SEEN, F.col("price")))
    if (weekly := run.once(weekly_seasons)).empty:
        return daily
    grids = run["articles"].join(to_engine(run.spark, weekly, _GRIDS), ["country", "season"], how="inner")
    weeks = daily.join(grids.select(*ARTICLE, "begins_on"), ARTICLE, how="inner")
    return run.keep(daily.join(grids, ARTICLE, how="left_anti").unionByName(_from_weeks(run, weeks)))


def history_table(run: Run[ClearanceSettings]) -> str:
    return "daily" if run.has("daily") else "sales_lines"


def told_apart(run: Run[ClearanceSettings]) -> list[str]:
    """Those of store_id and size that the history has."""
    tables = ["daily"] if run.has("daily") else ["sales_lines", "stock_snapshots"]
    return [name for name in ("store_id", "size") if all(run.has(table, name) for table in tables)]


def weekly_seasons(run: Run[ClearanceSettings]) -> pd.DataFrame:
    """Rows of _GRIDS. A season is weekly if nearly all of its rows fall on one day of the week."""
    table = history_table(run)
    seasons, day = run["articles"].select(*ARTICLE, "season"), ["country", "season", "date"]
    days = run.settled.summed(table, "dates", run[table], lambda rows: rows.groupBy(*ARTICLE, "date").count())
    by_season = looked_up(days, seasons, ARTICLE).groupBy(*day).agg(F.sum("count").alias("count"))
    counts = head(by_season, _MOST_DATES, *day)
    weekly: list[tuple[object, object, object]] = []
    for (country, season), own in counts.sort_values("date", kind="stable").groupby(
        ["country", "season"], sort=False
    ):
        dates, place = pd.to_datetime(own["date"]), f"{country}'s {season}"
        by_weekday, steps = own["count"].groupby(dates.dt.dayofweek).sum(), dates.diff().dt.days.dropna()
        on_grid = dates[dates.dt.dayofweek == by_weekday.idxmax()]
        is_weekly = by_weekday.max() >= _ON_GRID * by_weekday.sum() and len(on_grid) > 1
        if len(steps) > 1 and (steps.min() > 7 or (is_weekly and table != "daily")):
            raise InputError(
                f'{table}: column "date" moves in steps of {steps.mode()[0]:.0f} days in {place}. Give '
                f"sales by day, or "
                "give daily a row for each week."
            )
        after_weeks = len(dates) == 1 and any(earlier == country for earlier, *_ in weekly)
        if (is_weekly or after_weeks) and table == "daily":
            weekly.append((country, season, on_grid.min().date()))
        elif table == "daily" and (steps == 7).sum() > 2:
            raise InputError(
                f'daily: column "date" mixes weeks and days in {place}. Give each season one of the two.'
            )
    return pd.DataFrame(weekly, columns=_GRIDS.names)


def _from_weeks(run: Run[ClearanceSettings], weeks: DataFrame) -> DataFrame:
    """A week's sales are spread evenly over its days in stock. One that is split, as at a month's end, is joined."""
    countries = ", ".join(run.once(weekly_seasons)["country"].unique())
    run.note(f"daily: rows of {countries} are weeks, which begin on their date.")
    weeks = weeks.withColumn("given", F.col("date")).withColumn(
        "date", F.date_sub("given", F.pmod(F.datediff("given", "begins_on"), F.lit(7)))
    )
    weeks = weeks.groupBy(*POSITION, "date").agg(
        exact_sum("units").alias("units"),
        F.min_by("on_hand", "given").alias("on_hand"),
        *(F.max_by(name, "given").alias(name) for name in ("price", "price_test")),
        F.min("lowest").alias("lowest"),
        F.max("highest").alias("highest"),
    )
    weeks = run.keep(weeks)
    complete = F.datediff(F.lit(run.as_of), "date") >= 7
    if not weeks.where(~complete).isEmpty():
        run.warn(
            f"daily: the last week runs past {run.as_of}, so it is left out. Run as of the day after a week ends."
        )
    starts = run["calendar"].where(F.col("ends_on") >= run.as_of).select("country", "starts_on")
    last = weeks.groupBy("country").agg(F.max("date").alias("date")).join(starts, "country", how="inner")
    for row in last.where(F.datediff("date", "starts_on") % 7 != 0).orderBy("country").take(1):
        run.warn(
            f"daily: {row.country}'s weeks begin on {row.date:%A}s and its clearance on a "
            f"{row.starts_on:%A}, so a row may "
            'mix two prices. If "date" is the last day of its week, give the first.'
        )
    units = F.col("units")
    selling = F.when((F.col("on_hand") > 0) & (units >= F.col("on_hand")), _DAYS_TO_SELL_OUT).otherwise(7)
    days = (
        weeks.where(complete)
        .withColumn("selling", selling)
        .withColumn("day", F.explode(F.sequence(F.lit(0), F.lit(6))))
    )
    gone = units * F.least("day", "selling") / F.col("selling")
    return days.withColumns(
        {
            "date": F.date_add("date", F.col("day")),
            "on_hand": F.round(F.greatest(F.col("on_hand") - gone, F.lit(0.0)), 8),
            "units": F.when(F.col("day") < F.col("selling"), F.round(units / F.col("selling"), 8)).otherwise(
                0.0
            ),
        }
    ).select(*_COLUMNS, *_SEEN)


def _from_lines(run: Run[ClearanceSettings]) -> DataFrame:
    """Each position has a row for every day on which its country sold anything, since the article was introduced."""
    run.once(weekly_seasons)
    lines, snapshots = run["sales_lines"], run["stock_snapshots"].where(F.col("date") <= run.as_of)
    if snapshots.isEmpty():
        raise InputError(f'stock_snapshots: column "date" has none on or before {run.as_of}. Check --as-of.')
    for column in ("store_id", "size"):
        if run.has("sales_lines", column) != run.has("stock_snapshots", column):
            run.note(
                f'Only one of sales_lines and stock_snapshots has "{column}", so both are added up over it.'
            )
            lines, snapshots = (rows.withColumn(column, F.lit("all")) for rows in (lines, snapshots))
    day, priced = [*POSITION, "date"], F.when((F.col("price") > 0) & (F.col("units") > 0), F.col("units"))
    sold = lines.groupBy(*day).agg(
        exact_sum("units").alias("units"),
        F.round(exact_sum(priced * F.col("price")) / exact_sum(priced), 2).alias("paid"),
        F.max(F.when(F.isnotnull(priced), F.col("price"))).alias("asked"),
        F.min(F.when(F.isnotnull(priced), F.col("price"))).alias("least_paid"),
        F.max("price_test").alias("price_test"),
    )
    counted = snapshots.groupBy(*day).agg(
        exact_sum("on_hand").alias("counted"), F.max("price").alias("ticket")
    )
    counts = counted.select("country", "store_id", "date").distinct().withColumn("is_count", F.lit(True))
    dates = sold.select("country", "date", F.lit(1).alias("open")).unionByName(
        counted.select("country", "date", F.lit(0).alias("open"))
    )
    articles = run["articles"].join(run["calendar"], ["country", "season"], how="inner")
    rows = (
        sold.select(*POSITION)
        .union(counted.select(*POSITION))
        .distinct()
        .join(
            articles.select(*ARTICLE, "regular_price", "introduced_on", "starts_on", "ends_on"),
            ARTICLE,
            how="inner",
        )
        .join(dates.groupBy("country", "date").agg(F.max("open").alias("open")), "country", how="inner")
        .where("date BETWEEN introduced_on AND date_add(ends_on, 1)")
        .join(sold, day, how="left")
        .join(counted, day, how="left")
        .join(counts, ["country", "store_id", "date"], how="left")
        .fillna(0, "units")
    )
    rows = run.keep(_with_stock(run, rows))
    uncounted = rows.where("on_hand IS NULL AND units > 0")
    if count := uncounted.select(*POSITION).distinct().count():
        run.warn(
            f"stock_snapshots: {count:,} sizes in stores have sales but no snapshot of that store in their "
            f"season, so they are left out. Without stock, a slow day cannot be told from a sold-out one."
        )
    rows = rows.where("on_hand IS NOT NULL AND open = 1").join(
        _ticket_prices(run, rows), [*ARTICLE, "date"], how="inner"
    )
    return rows.withColumns(
        {
            "price": F.coalesce("paid", "ticket", "usual"),
            "lowest": F.least("least_paid", "ticket"),
            "highest": F.greatest("asked", "ticket"),
            "price_test": F.coalesce("price_test", "tested"),
        }
    ).select(*_COLUMNS, *_SEEN)


def _with_stock(run: Run[ClearanceSettings], rows: DataFrame) -> DataFrame:
    """Stock runs down from the last snapshot. With none, or after an unseen delivery, it runs back from the next."""
    order = Window.partitionBy(*POSITION).orderBy("date")
    thousandths = F.rint(F.col("units") * 1000).cast("bigint")
    rows = rows.withColumn("before", (F.sum(thousandths).over(order) - thousandths) / 1000)
    rows = rows.withColumn(
        "anchor", F.when(F.col("is_count"), F.coalesce("counted", F.lit(0.0)) + F.col("before"))
    )
    back = Window.partitionBy(*POSITION).orderBy(F.desc("date"))
    onward, backward = (
        F.last("anchor", ignorenulls=True).over(way) - F.col("before") for way in (order, back)
    )
    trusted = (onward >= F.col("units")) & (F.datediff(F.lit(run.as_of), "date") > 1)
    stock = F.when(trusted, onward).otherwise(F.coalesce(backward, onward))
    return rows.withColumn(
        "on_hand", F.when(F.isnotnull(stock), F.greatest(stock, F.col("units"), F.lit(0.0)))
    )


def _ticket_prices(run: Run[ClearanceSettings], rows: DataFrame) -> DataFrame:
    """Each article's `usual` price by day. Where nothing shows it, it is the same week's, or else the last seen."""
    days = rows.groupBy(*ARTICLE, "date", "regular_price", "starts_on", "ends_on").agg(
        F.coalesce(F.max("ticket"), F.max("asked")).alias("seen"), F.max("price_test").alias("moved")
    )
    days = days.withColumn("week", week_of("date"))
    week, article = Window.partitionBy(*ARTICLE, "week"), Window.partitionBy(*ARTICLE)

    def carried(column: str, *ways: WindowSpec) -> list[Column]:
        return [F.last(column, ignorenulls=True).over(way) for way in ways]

    near = week.orderBy("date"), week.orderBy(F.desc("date"))
    days = run.keep(
        days.withColumns(
            {
                "this_week": F.coalesce(*carried("seen", *near)),
                "usual": F.coalesce(*carried("seen", *near, article.orderBy("date")), "regular_price"),
                "tested": F.coalesce(*carried("moved", *near)),
            }
        )
    )
    eve = F.date_sub(F.lit(run.as_of), 1)
    latest = days.where(
        (F.col("ends_on") >= run.as_of) & (F.col("week") >= 1) & (F.col("week") == week_of(eve))
    )
    stocked = rows.where((F.col("on_hand") > F.col("units")) & (F.datediff(eve, "date") < 7)).select(*ARTICLE)
    if (
        unseen := latest.where("this_week IS NULL")
        .join(stocked, ARTICLE, how="left_semi")
        .select(*ARTICLE)
        .distinct()
        .count()
    ):
        run.warn(
            f"sales_lines: {unseen:,} articles in stock sold nothing in the latest week, so their "
            f"current_price is that "
            "of an older sale. If they were cut since, the plan would raise them. Give stock_snapshots a price."
        )
    return days.select(*ARTICLE, "date", "usual", "tested")
