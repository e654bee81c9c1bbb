"""Working a category's products together, while each keeps its own status. One with no category is worked alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import looked_up
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition, PartitionResult
from shelfwise_jobs.runtime.partitions.runner import by_partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Table
from shelfwise_jobs.runtime.tables.system import status_table

KEYS = ("product_id",)
GROUP = "priced_with"
CATEGORY = "category "  # how a group's name begins, unless it is a product alone
_STATUS = status_table(KEYS, "members")
_MEMBERS = replace(_STATUS, columns=tuple(column for column in _STATUS.columns if column.name != "seconds"))


def with_mates(run: Run[Any], rows: DataFrame) -> DataFrame:
    """The rows of the products in `--only`, and of the others in their categories."""
    if not (scope := run.scope.on(KEYS)):
        return rows
    products = run["products"].select("product_id", "category")
    mates = products.join(scope.apply(products).select("category"), "category", how="left_semi")
    mates = mates.select("product_id", F.lit(True).alias("mate"))
    return looked_up(rows, mates, ["product_id"], outer=True).where(f"mate OR {scope.sql()}").drop("mate")


def grouped(run: Run[Any], inputs: Frames) -> Frames:
    """The inputs with the column GROUP, where they have a product."""
    group = F.concat(F.lit("product "), "product_id")
    categories = run["products"].select("product_id", F.concat(F.lit(CATEGORY), "category").alias(GROUP))

    def placed(rows: DataFrame) -> DataFrame:
        if not run.has("products", "category"):
            return rows.withColumn(GROUP, group)
        return rows.join(categories, "product_id", how="left").withColumn(GROUP, F.coalesce(GROUP, group))

    def first(rows: DataFrame) -> DataFrame:
        return rows.select("product_id", *(f"`{name}`" for name in rows.columns if name != "product_id"))

    return {
        name: placed(first(rows)) if "product_id" in rows.columns else rows for name, rows in inputs.items()
    }


def label_of(run: Run[Any]) -> str:
    """What the progress line calls the partitions."""
    return "categories" if run.has("products", "category") else "products"


def by_category(
    run: Run[Any], inputs: Frames, work: Callable[[Partition], PartitionResult], outputs: Sequence[Table]
) -> Frames:
    """`by_partition` with `status` by product. `work` returns `together` of its products' results."""
    inputs = grouped(run, inputs)
    results = by_partition(run, label_of(run), [GROUP], inputs, work, [*outputs, _MEMBERS])
    products = run.scope.apply(inputs["weeks"].select(GROUP, "product_id").distinct())
    sizes = products.groupBy(GROUP).agg(F.count("*").alias("products"))
    whole = results["status"].selectExpr(GROUP, "status AS of_all", "reason AS why", "seconds")
    status = products.join(sizes, GROUP, how="inner").join(whole, GROUP, how="inner")
    status = status.join(results.pop(_MEMBERS.name), "product_id", how="left").select(
        "product_id",
        F.coalesce("status", "of_all").alias("status"),
        F.coalesce("reason", "why").alias("reason"),
        "gap",
        (F.col("seconds") / F.col("products")).alias("seconds"),
    )
    return results | {"status": run.keep(status)}


def together(
    products: Mapping[str, PartitionResult], tables: Mapping[str, pd.DataFrame] | None = None
) -> PartitionResult:
    """A category's result, from each product's and from `tables` that already have product_id."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for product, result in products.items():
        for name, rows in result.tables.items():
            if len(rows):
                parts.setdefault(name, []).append(rows.assign(product_id=product))
    members = [(name, one.status, one.reason or None, one.gap) for name, one in products.items()]
    joined = {name: _stacked(each) for name, each in parts.items()}
    return PartitionResult(
        {**joined, **(tables or {}), _MEMBERS.name: pd.DataFrame(members, columns=_MEMBERS.names)}
    )


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Columns that are empty in one part take their type from the others."""
    if len(parts) == 1:
        return parts[0]
    columns = list(dict.fromkeys(name for rows in parts for name in rows))
    return pd.concat([rows.dropna(axis=1, how="all") for rows in parts]).reindex(columns=columns)


def by_product(category: Partition) -> dict[str, Partition]:
    """Each product's own rows of the category's inputs."""
    tables = {name: rows.drop(columns=GROUP, errors="ignore") for name, rows in category.tables.items()}
    places = {
        name: rows.groupby("product_id").indices for name, rows in tables.items() if "product_id" in rows
    }

    def own(name: str, product: str) -> pd.DataFrame:
        if name not in places:
            return tables[name]
        at = places[name].get(product, ())  # a partition's rows are sorted by product first
        rows = tables[name].iloc[at[0] : at[-1] + 1] if len(at) else tables[name].iloc[:0]
        return rows.set_axis(pd.RangeIndex(len(rows)), copy=False)

    return {
        product: replace(
            category, key={"product_id": product}, tables={name: own(name, product) for name in tables}
        )
        for product in places["weeks"]
    }
