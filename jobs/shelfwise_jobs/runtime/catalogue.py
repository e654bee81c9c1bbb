"""After the optimiser: giving decisions their names and currency, and taking the tax out of their amounts.

The price jobs optimise shelf prices, tax included, against costs with the same tax added. That has the same best
prices as working before tax, and lets price endings and ladders apply as they are.
"""

from dataclasses import replace
from typing import Any

from pyspark.sql import Column as Expression
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise_jobs.runtime.engine.frames import exact_sum, row_hash
from shelfwise_jobs.runtime.inputs.money import by_country
from shelfwise_jobs.runtime.job import Catalogue, Frames, Job
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.tables.contracts import Column, Table
from shelfwise_jobs.runtime.tables.system import GAIN_TOTALS

LOCATION_NAMES = "location_names"
_CURRENCY = Column("currency", "text", "Of the row's amounts, where it is known.", blanks=True)
_TAX_RATE = Column(
    "tax_rate", "number", "Prices include this tax. Revenue, income and profit do not.", blanks=True
)
_PRODUCT_NAME = Column("product_name", "text", "Where the input gives one.", blanks=True)
_BRAND = Column("brand", "text", "Where the input gives one.", blanks=True)
_LOCATION_NAME = Column("location_name", "text", "From location_names.", blanks=True)


def with_catalogue(job: Job, catalogue: Catalogue) -> Job:
    """The job with the columns that `describe_decisions` fills, and an input for the names of its locations."""
    inputs, names = job.inputs, [_PRODUCT_NAME]
    if column := catalogue.location:
        columns = (
            Column(column, "text", "As in the decisions."),
            Column("name", "text", "What people call it."),
        )
        inputs += (
            Table(LOCATION_NAMES, "Names to carry to the decisions.", columns, (column,), optional=True),
        )
        names.append(_LOCATION_NAME)
    if _BRAND.name not in job.headline.names:
        names.append(_BRAND)
    tables = tuple(
        replace(t, columns=(*t.columns, _CURRENCY)) if _has_money(t) else t for t in job.optimize.tables
    )
    job = replace(job, inputs=inputs, optimize=replace(job.optimize, tables=tables), catalogue=catalogue)
    return job.with_columns(_TAX_RATE, *names)


def with_tax(amount: str) -> Expression:
    """A cost as the optimiser sets it against a shelf price. The row must have its `tax_rate`."""
    return F.col(amount) * (1 + F.col("tax_rate"))


def without_tax(amount: Expression) -> Expression:
    rate = F.col("tax_rate")
    # After an outer join, the embedded engine can refuse a plain division here as one by zero.
    return F.when(rate > 0, F.round(amount * F.pow(1 + rate, -1), 8)).otherwise(amount)


def describe_decisions(run: Run[Any], job: Job, frames: Frames) -> Frames:
    if (catalogue := job.catalogue) is None:
        return frames
    key, tax = list(catalogue.key), run.settings.tax
    details = ["tax_rate", *([] if _BRAND.name in frames[job.headline.name].columns else [_BRAND.name])]
    products = run[catalogue.products].select(*key, *details, F.col("name").alias("product_name"))
    decisions = (
        frames[job.headline.name].join(products, key, how="left").fillna({"tax_rate": float(tax.rate)})
    )
    if catalogue.location:
        names = run[LOCATION_NAMES].withColumnRenamed("name", "location_name")
        decisions = decisions.join(names, catalogue.location, how="left")
    taxed = tax.rate or tax.by_country or run.has(catalogue.products, "tax_rate")
    described = {}
    for table in filter(_has_money, job.optimize.tables):
        rows = decisions if table is job.headline else frames[table.name]
        if taxed and (amounts := [name for name in catalogue.gross if name in table.names]):
            if table is not job.headline:
                rows = _with_rates(
                    rows, decisions, key if set(key) <= set(rows.columns) else list(job.optimize.keys)
                )
            rows = rows.withColumns({name: without_tax(F.col(name)) for name in amounts})
        currency = by_country(run.currencies, run.currencies.get(None), "string")
        if table.name == GAIN_TOTALS and "currency" in rows.columns:  # a total has no country to go by
            currency = F.col("currency")
        # The embedded engine would store a constant as NOT NULL, and then refuse a later run that has no currency.
        described[table.name] = rows.withColumn(
            "currency", F.when(row_hash(rows, table.names[0]) % 2 < 2, currency)
        )
    return frames | described


def _has_money(table: Table) -> bool:
    return any(column.kind == "money" for column in table.columns)


def _with_rates(rows: DataFrame, decisions: DataFrame, keys: list[str]) -> DataFrame:
    """A row that sums several products gets the mean of their rates."""
    keys = [key for key in keys if key in rows.columns]
    rates = decisions.groupBy(*keys).agg((exact_sum("tax_rate") / F.count("*")).alias("tax_rate"))
    return rows.join(rates, keys, how="left")
