"""Mistakes in a whole table. No row stands out from its peers, so the run stops and names the remedy."""

from collections.abc import Collection, Iterator
from datetime import date
from itertools import pairwise
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import totals
from shelfwise_jobs.runtime.inputs.screening.peers import Norms, group_of, screens_of
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.screens import Screen

_LEAST_ROWS = 8  # of one series, for its pattern to count
_OTHER_SCALE = 4.0  # a place whose prices are all this far from the others' is not in the same money


def monthly_totals(table: Table, days: Collection[date]) -> Iterator[str]:
    steps = [(later - day).days for day, later in pairwise(sorted(days))]
    if table.plausibility.refuse_months and len(steps) >= 2 and min(steps) >= 28:
        step = "monthly" if max(steps) <= 35 else f"{min(steps)}-day"
        yield (
            f'column "{table.observed_on}" moves in {step} steps, so its rows are totals that hide when prices and '
            "stock changed. Export it again by day or by week."
        )


def mistakes(run: Run[Any], table: Table, norms: Norms) -> Iterator[str]:
    for screen in screens_of(run, table):
        if screen.is_cost:
            yield from _costs_above_prices(run[table.name], table, screen, norms)
        if screen.today:
            cells = norms.cells[table.name].where(F.col(screen.column) > 0)
            totalled = list(_line_totals(run[table.name], cells, table, screen, norms))
            yield from totalled or _other_currencies(cells, table, screen, norms)


def _costs_above_prices(rows: DataFrame, table: Table, screen: Screen, norms: Norms) -> Iterator[str]:
    priced = norms.beside(rows, group_of(table, screen, screen.peers[0]), "_price")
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
            "Give the cost of one unit as it is sold, in the currency of the prices, and not of a case or in cents."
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
    if 2 * found["totals"] > found["series"] and _looks_multiplied(rows, table, screen, norms):
        yield (
            f'column "{screen.column}" rises with "units", so it seems to hold each row\'s total and not the price of '
            f'one unit. Name it "revenue", or map it with inputs.{table.name}.columns.revenue.'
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
