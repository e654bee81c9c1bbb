"""Mistakes in a whole table. No row stands out from its peers, so the run stops and names the remedy."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import totals
from shelfwise_jobs.runtime.inputs.screening.peers import Norms, group_of, key_of, screens_of
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Screen

_LEAST_ROWS = 8  # of one series, for its pattern to count
_OTHER_SCALE = 4.0  # a place whose prices are all this far from the others' is not in the same money
_HANDFUL = 5
_MOST_DAYS = 0.8
_SOME_SERIES = 0.2  # with this share in line totals, an export mixes two sources


def _without_strays(days: Collection[date]) -> Collection[date]:
    """The days of a monthly or four-weekly rhythm, if nearly all keep to one. Otherwise all of them."""
    for places in (
        {day: day.day for day in days},
        {day: (min(day, date.max - timedelta(1)) + timedelta(1)).day for day in days},  # months' last days
        {day: day.toordinal() % 28 for day in days},
    ):
        for common, count in Counter(places.values()).most_common(1):
            if count >= _MOST_DAYS * len(days):
                return [day for day, place in places.items() if place == common]
    return days


def monthly_totals(table: Table, days: Collection[date]) -> Iterator[str]:
    steps = [(later - day).days for day, later in pairwise(sorted(_without_strays(days)))]
    if table.plausibility.refuse_months and len(steps) >= 2 and min(steps) >= 28:
        step = "monthly" if max(steps) <= 35 else f"{min(steps)}-day"
        yield (
            f'column "{table.observed_on}" moves in {step} steps, so its rows are totals that hide when prices and '
            "stock changed. Export it again by day or by week."
        )


def mistakes(run: Run[Any], table: Table, norms: Norms) -> Iterator[str]:
    for screen in screens_of(run, table):
        if screen.is_cost:
            yield from _costs_above_prices(run, table, screen, norms)
        if screen.today:
            cells = norms.cells[table.name].where(F.col(screen.column) > 0)
            totalled = list(_line_totals(run[table.name], cells, table, screen, norms))
            yield from totalled or _other_currencies(cells, table, screen, norms)


def mismatches(
    run: Run[Any], suspects: DataFrame, table: Table, screen: Screen, norms: Norms
) -> Iterator[str]:
    """Where most of a column fails against another, either of the two may be wrong throughout.

    It takes more than a handful of rows, or else all of several that were judged by more than a handful of values.
    """
    if screen.instead == {}:
        return
    value = F.col(screen.column)
    for peers in (peers for peers in screen.peers if peers.source):
        failed = totals(
            suspects.where(F.col("_what") == peers.what),
            rows=F.count("*"),
            log=F.avg(F.log(value / F.col("_usual"))),
        )
        if failed["rows"] < 2:
            continue
        group = group_of(table, screen, peers)
        rows = run[table.name].where(value > 0).withColumn("_key", key_of(group.by))
        judged = totals(
            rows.join(norms.of(group), "_key", how="inner"), rows=F.count("*"), values=F.sum("_count")
        )
        most = failed["rows"] > _HANDFUL and 2 * failed["rows"] > judged["rows"]
        if most or (failed["rows"] == judged["rows"] and judged["values"] > _HANDFUL):
            times = float(f"{math.exp(abs(failed['log'])):.2g}")
            yield (
                f'{table.name}: column "{screen.column}" is about {times:,g} times too '
                f'{"high" if failed["log"] > 0 else "low"} for column "{group.column}" of {group.table} in '
                f"{failed['rows']:,} of {judged['rows']:,} rows, so one of the two is wrong throughout. Give both in "
                "the same unit: not one in cents, by the case or in another currency."
                + _revenue_hint(run, table.name, screen.column)
                + _revenue_hint(run, group.table, group.column)
            )


def _revenue_hint(run: Run[Any], table: str, column: str) -> str:
    """For the price in a table of sales, which may have been mistaken for revenue, or revenue for it."""
    if column != "price" or "units" not in run[table].columns:
        return ""
    return (
        f' In {table}, check that "price" is of one unit and "revenue" is a row\'s total, and rename the column '
        "if it is the other."
    )


def _costs_above_prices(run: Run[Any], table: Table, screen: Screen, norms: Norms) -> Iterator[str]:
    prices = group_of(table, screen, screen.peers[0])
    priced = norms.beside(run[table.name], prices, "_price")
    ratio = F.col(screen.column) / F.col("_price")
    found = totals(
        priced,
        known=F.count(ratio),
        above=F.count(F.when(ratio > 1.2, 1)),
        over=F.count(F.when(ratio > 1, 1)),
    )
    if 2 * found["over"] > found["known"] and found["above"]:
        yield (
            f'column "{screen.column}" is above the selling price in {found["over"]:,} of {found["known"]:,} rows. '
            "Give the cost of one unit as it is sold, in the currency of the prices, and not of a case or in cents. "
            f'If the costs are right, column "{prices.column}" of {prices.table} is too low.'
            + _revenue_hint(run, prices.table, prices.column)
        )


def _variance(values: Column) -> Column:
    weight = F.col("_rows")
    return (F.sum(weight * values * values) - F.pow(F.sum(weight * values), 2) / F.sum(weight)) / F.sum(
        weight
    )


def _line_totals(
    rows: DataFrame, cells: DataFrame, table: Table, screen: Screen, norms: Norms
) -> Iterator[str]:
    """A unit price varies less than that price over the units. A line's total varies more."""
    price, units = F.log(screen.column), F.log("units")
    series = (
        cells.where("units > 0")
        .groupBy(*screen.today)
        .agg(
            F.sum("_rows").alias("rows"),
            _variance(price).alias("whole"),
            _variance(price - units).alias("each"),
            _variance(units).alias("units"),
        )
        .where((F.col("rows") >= _LEAST_ROWS) & (F.col("units") > 1e-3))
    )
    found = totals(series, series=F.count("*"), totals=F.count(F.when(F.col("each") < F.col("whole"), 1)))
    if found["totals"] <= _SOME_SERIES * found["series"]:
        return
    where = ""
    if 2 * found["totals"] <= found["series"]:
        rises = series.where(F.col("each") < F.col("whole"))
        rising = rises.select(key_of(screen.today).alias("_series"))
        rows = rows.withColumn("_series", key_of(screen.today)).join(rising, "_series", how="left_semi")
        first = rises.orderBy(*screen.today).take(1)[0]
        example = ", ".join(f'{name} "{first[name]}"' for name in screen.today if first[name] is not None)
        where = f" in {found['totals']:,} of {found['series']:,} series (such as {example})"
    if _looks_multiplied(rows, table, screen, norms):
        yield (
            f'column "{screen.column}" rises with "units"{where}, so it seems to hold each row\'s total and not the '
            f'price of one unit. Name it "revenue", or map it with inputs.{table.name}.columns.revenue.'
            + (" Every row must then hold a total." if where else "")
        )


def _looks_multiplied(rows: DataFrame, table: Table, screen: Screen, norms: Norms) -> bool:
    """Whether the amounts divide by the units into whole cents, or lie far above the list price or the cost.

    Without this a true price could pass for a total, where it was cut as sales died away.
    """
    anchor, price = screen.peers[-1], F.col(screen.column)
    rows = norms.beside(
        rows.where((F.col("units") > 2) & (price > 0)), group_of(table, screen, anchor), "_anchor"
    )
    cents = 100 * price / F.col("units")
    found = totals(
        rows,
        rows=F.count("*"),
        whole=F.count(F.when(F.abs(cents - F.round(cents)) < 1e-4, 1)),
        high=F.count(F.when(price > max(2, (anchor.above or 0) / 8) * F.col("_anchor"), 1)),
    )
    return found["whole"] > 0.95 * found["rows"] or found["high"] > 0.5 * found["rows"]


def _other_currencies(cells: DataFrame, table: Table, screen: Screen, norms: Norms) -> Iterator[str]:
    product = group_of(table, screen, screen.peers[0])
    if not (place := [name for name in screen.today if name not in product.by]):
        return
    ratio = F.col(screen.column) / F.col("_price")
    far = ~ratio.between(1 / _OTHER_SCALE, _OTHER_SCALE)
    places = (
        norms.beside(cells, product, "_price")
        .groupBy(*place)
        .agg(
            F.sum("_rows").alias("rows"),
            F.sum(F.when(far, F.col("_rows"))).alias("far"),
            F.exp(F.avg(F.when(far, F.log(ratio)))).alias("ratio"),
        )
    )
    for row in places.where(f"rows >= {_LEAST_ROWS} AND far > 0.8 * rows").orderBy(*place).take(1):
        where = ", ".join(f'{name} "{row[name]}"' for name in place if row[name] is not None)
        yield (
            f'column "{screen.column}" is about {row.ratio:.2g} times the same products\' price elsewhere in {where}, '
            "which suggests two currencies, or cents. Convert them, or run each currency by itself."
        )
