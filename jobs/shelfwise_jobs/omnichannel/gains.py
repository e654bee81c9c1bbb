"""What the prices are promised to gain, with its interval: by product, by category and for the date."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.decide import INTERVAL
from shelfwise_jobs.omnichannel.tables import GAIN_DRAWS, GAIN_TOTALS, GAINS
from shelfwise_jobs.runtime.engine.frames import exact_sum, head, to_engine
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.run import Run

BASELINE = "today's prices"
_MOST_ROWS = 10_000_000


def summary(draws: FloatArray, evidence: str) -> dict[str, Any]:
    low, high = np.quantile(draws, INTERVAL)
    return {
        "gain": draws.mean(),
        "gain_low": low,
        "gain_high": high,
        "baseline": BASELINE,
        "evidence": evidence,
    }


def gain_tables(draws: FloatArray, cell: pd.Series, evidence: str) -> dict[str, pd.DataFrame]:
    """One product's rows, from its gain in each draw and any of its cells."""
    draws = draws.round(6)
    return {
        GAINS.name: pd.DataFrame([{"category": cell.get("category"), **summary(draws, evidence)}]),
        GAIN_DRAWS.name: pd.DataFrame({"draw": np.arange(len(draws)), "gain": draws}),
    }


def gain_elsewhere(
    gains: Mapping[str, FloatArray],
    cells: Mapping[str, pd.DataFrame],
    chosen: Collection[str],
    published: pd.DataFrame | None,
) -> FloatArray | float:
    """What the products outside `--only` now gain, beyond what was published. The chosen are credited with it."""
    others = [name for name in gains if name not in chosen]
    gain = sum((gains[name] / (1 + cells[name]["tax_rate"].iloc[0]) for name in others), 0.0)
    if published is not None and len(earlier := published[published["product_id"].isin(others)]):
        return gain - earlier.groupby("draw")["gain"].sum().to_numpy()
    return gain


def gain_totals(run: Run[Any], results: Frames) -> DataFrame:
    """Of all the date's prices, so a run with `--only` also counts those that it leaves as they were published."""
    tables = {table.name: results[table.name].select(*table.names) for table in (GAINS, GAIN_DRAWS)}
    for name, own in tables.items():
        if run.scope and (earlier := run.published(name)) is not None:
            earlier = earlier.where(F.col("as_of") == run.as_of).where(f"NOT ({run.scope.sql()})")
            tables[name] = own.unionByName(earlier.select(*own.columns))
    return to_engine(run.spark, totals_of(tables), GAIN_TOTALS)


def totals_of(tables: Frames) -> pd.DataFrame:
    """The rows of GAIN_TOTALS, with the total of everything last."""
    products = tables[GAINS.name].select(
        "product_id", "category", "evidence", (F.col("gain") != 0).alias("moved")
    )
    sums = tables[GAIN_DRAWS.name].join(products, "product_id", how="inner").groupBy("category", "draw")
    weakest = F.min(F.when(F.col("moved"), F.col("evidence"))).alias("moved")
    draws = head(
        sums.agg(exact_sum("gain").alias("gain"), weakest, F.min("evidence").alias("any")),
        _MOST_ROWS,
        "category",
        "draw",
    )

    def total(rows: pd.DataFrame) -> dict[str, Any]:
        evidence = min(rows["moved"].dropna(), default=rows["any"].min())
        return summary(rows.groupby("draw")["gain"].sum().to_numpy(float), evidence)

    parts = [*draws.groupby("category"), *([(None, draws)] if len(draws) else [])]
    return pd.DataFrame(
        [{"category": name, **total(rows)} for name, rows in parts], columns=GAIN_TOTALS.names[:6]
    )
