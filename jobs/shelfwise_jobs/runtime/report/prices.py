"""What the reports of all price jobs share: the headline, the largest changes, and pictures by partition."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import head
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.report import Block, Figure, Listing, Note, Picker, Section, count, money, percent

Pictures = Callable[[Mapping[str, pd.DataFrame]], list[Block]]  # of one partition's rows of some tables
_PARTITIONS, _ROWS, _CURRENCIES = 25, 200_000, 200


def price_headline(prices: DataFrame, measure: str, baseline: str = "today's prices") -> list[Figure]:
    """`prices` has current_price, price, and `expected_` and `current_` columns of units and of the measure."""
    amounts = [f"{when}_{kind}" for kind in ("units", measure) for when in ("expected", "current")]
    sums = head(
        prices.groupBy("currency").agg(
            F.count("*").alias("lines"),
            F.count(F.when(F.col("price") > F.col("current_price"), 1)).alias("raised"),
            F.count(F.when(F.col("price") < F.col("current_price"), 1)).alias("cut"),
            *(F.coalesce(F.sum(name), F.lit(0.0)).alias(name) for name in amounts),
        ),
        _CURRENCIES,
        "currency",
    )
    figures, whole = [], sums.drop(columns="currency").sum()
    for row in sums.to_dict("records") or [dict(whole, currency=None)]:
        written = partial(in_currency, currency=row["currency"])
        which = f" in {row['currency']}" if len(sums) > 1 else ""
        new, old = row[f"expected_{measure}"], row[f"current_{measure}"]
        figures += [
            Figure(f"Expected {measure}{which}", written(new)),
            change(f"Against {baseline}{which}", new, old, written),
        ]
    return [
        *figures,
        change("Units", whole["expected_units"], whole["current_units"], count),
        Figure(
            "Prices", count(whole["lines"]), f"{count(whole['raised'])} raised, {count(whole['cut'])} cut"
        ),
    ]


def in_currency(amount: float, currency: str | None) -> str:
    return f"{money(amount)} {currency or ''}".rstrip()


def change(label: str, new: float, old: float, written: Callable[[float], str] = money) -> Figure:
    return Figure(
        label,
        percent((new - old) / abs(old) if old else None, signed=True),
        f"{written(new)}, from {written(old)}",
    )


def largest_changes(
    prices: DataFrame, measure: str, columns: Sequence[str], stake: str | None = None
) -> Section:
    """`stake` is a column to rank by, in place of the change in the measure."""
    amount = F.col(stake) if stake else F.col(f"expected_{measure}") - F.col(f"current_{measure}")
    rows = head(prices, 2000, F.abs(amount).desc_nulls_last(), *columns)
    known = [
        name
        for name in ("product_name", "location_name", "currency")
        if name in rows and rows[name].notna().any()
    ]
    rows = rows[[*columns[:-1], *known, columns[-1]]]
    order = "Most at stake first." if stake else f"Largest change in {measure} first."
    return Section("Prices", [Listing("Recommendations", rows, order)])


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
