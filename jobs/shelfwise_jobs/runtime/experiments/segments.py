"""The parts of an experiment that are measured by themselves."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.tables.system import OVERALL

_BANDS = 5  # as in the launch paper, section 4.2.1


def by_segment(subjects: DataFrame) -> DataFrame:
    """Each row for the whole, and again for its `segment` and for its `price_band`, where it has them."""
    names = [F.lit(OVERALL), F.col("segment")]
    if "price_band" in subjects.columns:
        names.append(F.concat(F.lit("price band "), F.col("price_band")))
    parts = subjects.withColumn("part", F.explode(F.array(*names))).where("part IS NOT NULL")
    return parts.drop("segment", "price_band").withColumnRenamed("part", "segment")


def price_band(subjects: DataFrame, price: str) -> Column:
    """Up to five bands of about as many subjects each, named as in "A: 9.90 to 24.90". A price is never split."""
    counts = subjects.groupBy(price).count().orderBy(price).collect()
    total, below = sum(count for _, count in counts), 0
    bands: dict[int, list[float]] = {}
    for value, count in counts:
        bands.setdefault(int(_BANDS * (below + count / 2) / total), []).append(value)
        below += count
    labels = [
        F.when(F.col(price).between(own[0], own[-1]), f"{letter}: {own[0]:.2f} to {own[-1]:.2f}")
        for letter, own in zip("ABCDE", bands.values(), strict=False)
    ]
    return F.coalesce(*labels) if len(labels) > 1 else F.lit(None).cast("string")
