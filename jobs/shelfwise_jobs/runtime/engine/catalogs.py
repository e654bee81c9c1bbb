"""Naming and reading the tables of a catalog."""

import re

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession


def quoted_name(name: str) -> str:
    """A dotted name as SQL takes it: `my-shop.sales` gets backticks around its first part."""
    parts = re.findall(r"`(?:[^`]|``)+`|[^.]+", name.strip())
    plain = r"`(?:[^`]|``)+`|\w+"
    return ".".join(p if re.fullmatch(plain, p, re.ASCII) else f"`{p.replace('`', '``')}`" for p in parts)


def pinned(spark: SparkSession, name: str, version: int) -> DataFrame | None:
    """That version of a table. None where time travel is refused, as it is with row filters or column masks."""
    try:
        rows = spark.read.option("versionAsOf", version).table(name)
        rows.limit(0).collect()  # Spark Connect looks at a query only when it runs
    except PySparkException:
        return None
    return rows
