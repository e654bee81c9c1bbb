"""What the reports of all price jobs share: the headline, the largest changes, and pictures by partition."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import head, totals
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Block, Figure, Listing, Note, Picker, Section, count, money, percent

Pictures = Callable[[Mapping[str, pd.DataFrame]], list[Block]]  # of one partition's rows of some tables
_PARTITIONS, _ROWS = 25, 200_000


def price_headline(prices: DataFrame, measure: str, baseline: str = "today's prices") -> list[Figure]:
    """`prices` has current_price, price, and `expected_` and `current_` columns of units and of the measure."""
    sums = totals(
        prices,
        lines=F.count("*"),
        raised=F.count(F.when(F.col("price") > F.col("current_price"), 1)),
        cut=F.count(F.when(F.col("price") < F.col("current_price"), 1)),
        **{
            name: F.sum(name)
            for kind in ("units", measure)
            for name in (f"expected_{kind}", f"current_{kind}")
        },
    )
    return [
        Figure(f"Expected {measure}", money(sums[f"expected_{measure}"])),
        change(f"Against {baseline}", sums[f"expected_{measure}"], sums[f"current_{measure}"]),
        change("Units", sums["expected_units"], sums["current_units"], count),
        Figure("Prices", count(sums["lines"]), f"{count(sums['raised'])} raised, {count(sums['cut'])} cut"),
    ]


def change(label: str, new: float, old: float, written: Callable[[float], str] = money) -> Figure:
    return Figure(
        label,
        percent((new - old) / abs(old) if old else None, signed=True),
        f"{written(new)}, from {written(old)}",
    )


def largest_changes(prices: DataFrame, measure: str, columns: Sequence[str]) -> Section:
    stake = F.abs(F.col(f"expected_{measure}") - F.col(f"current_{measure}"))
    rows = head(prices, 2000, stake.desc_nulls_last(), *columns)[list(columns)]
    return Section("Prices", [Listing("Recommendations", rows, f"Largest change in {measure} first.")])


def pictured(
    title: str, tables: Frames, keys: Sequence[str], ranking: DataFrame, pictures: Pictures
) -> Section:
    """Pictures of the partitions with most at stake. `ranking` has the keys and `stake`, to be summed."""
    stakes = ranking.groupBy(*keys).agg(F.abs(F.sum("stake")).alias("stake"))
    top = head(stakes, _PARTITIONS, F.col("stake").desc_nulls_last(), *keys)[list(keys)]
    if top.empty:
        return Section(title, [Note("There was nothing to price on this date.")])
    chosen = ranking.sparkSession.createDataFrame(top)
    rows = {}
    for name, frame in tables.items():
        shared = [key for key in keys if key in frame.columns]
        rows[name] = head(frame.join(chosen, shared, how="left_semi"), _ROWS, *frame.columns)
    options = {}
    for key in top.to_dict("records"):
        own = {name: rows_of(frame, key) for name, frame in rows.items()}
        options[" / ".join(key.values())] = pictures(own)
    return Section(title, [Picker(f"The {len(top)} with most at stake", options)])


def rows_of(frame: pd.DataFrame, key: Mapping[str, str]) -> pd.DataFrame:
    for column in key.keys() & set(frame.columns):
        frame = frame[frame[column] == key[column]]
    return frame
