"""What both stages know of a product: gathered in the engine, and read back inside a partition."""

from datetime import date

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.demand.coming import Coming, with_known
from shelfwise.omnichannel.pricing.rules import Rules
from shelfwise_jobs.omnichannel.prepare import history
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.catalogue import with_tax
from shelfwise_jobs.runtime.job import Frames
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.run import Run

_TIERS = {"good": 1.0, "better": 2.0, "best": 3.0}
_DESCRIBED = ("category", "brand", "family", "pack_size", "tier", "min_price", "max_price", "tax_rate")


def product_inputs(run: Run[OmnichannelSettings]) -> Frames:
    """Costs include the tax that prices do. Days count from the start of week 0."""
    past, rate = run.once(history), float(run.settings.tax.rate)
    costs = run["costs"].join(run["products"].select("product_id", "tax_rate"), "product_id", how="left")
    inputs = {
        "weeks": past.weeks,
        "holidays": past.holidays,
        "costs": costs.fillna({"tax_rate": rate})
        .withColumn("unit_cost", with_tax("unit_cost"))
        .drop("tax_rate"),
        "calendar": run.spark.range(1).select(
            F.lit((run.as_of - past.origin).days).cast("bigint").alias("today")
        ),
    }
    seen = competitor_prices_seen(run)
    days = {"first_day": _day("starts_on", past.origin), "last_day": _day("ends_on", past.origin)}
    optional = {
        "products": run["products"].select("product_id", *_DESCRIBED),
        "current_prices": run["current_prices"],
        "competitor_prices": seen.withColumn("day", _day("date", past.origin)).drop("date"),
        "promotions": run["promotions"].withColumns(days).drop("starts_on", "ends_on"),
    }
    return inputs | {name: rows for name, rows in optional.items() if run.has(name)}


def competitor_prices_seen(run: Run[OmnichannelSettings]) -> DataFrame:
    return run["competitor_prices"].where((F.col("date") <= run.as_of) & (F.col("price") > 0))


def _day(column: str, origin: date) -> Column:
    return F.datediff(column, F.lit(origin)).cast("bigint")


def described(settings: OmnichannelSettings, product: Partition) -> dict[str, object]:
    """The product's row of `products`, with its tier as a number and the tax rate that applies."""
    rows = product.tables.get("products", pd.DataFrame())
    row = rows.iloc[0].dropna().to_dict() if len(rows) else {}
    if "tier" in row:
        row["tier"] = _TIERS.get(row["tier"].lower()) or float(row["tier"])
    return {"tax_rate": settings.tax.rate} | {name: row[name] for name in _DESCRIBED if name in row}


def rules_of(settings: OmnichannelSettings, product: Partition) -> Rules:
    key = (
        product.key | {"category": described(settings, product).get("category")} if settings.overrides else {}
    )
    return settings.overridden(settings.rules, key)


def today_of(product: Partition) -> int:
    """The as-of date, in days from the start of week 0."""
    return int(product["calendar"]["today"].iloc[0]) if "calendar" in product.tables else 0


def coming_of(settings: OmnichannelSettings, product: Partition) -> Coming:
    given = product.tables.keys() & {"current_prices", "competitor_prices", "promotions"}
    age = settings.competitor_max_age_days
    return Coming(
        **{name: product[name] for name in given},
        today=today_of(product),
        max_age=np.inf if age is None else age,
    )


def weeks_of(settings: OmnichannelSettings, product: Partition) -> pd.DataFrame:
    """Its weeks, with the competitors' prices and the promotions that other tables list."""
    return with_known(product["weeks"], coming_of(settings, product))


def unit_costs(cells: pd.DataFrame, costs: pd.DataFrame) -> FloatArray:
    """The most specific row applies, the channel before the zone."""
    known = {(row.channel, row.zone_id): row.unit_cost for row in costs.itertuples()}

    def cost(channel: str, zone: str) -> float:
        keys = (channel, zone), (channel, None), (None, zone), (None, None)
        return next((known[key] for key in keys if key in known), np.nan)

    return np.array(list(map(cost, cells["channel"], cells["zone_id"])))
