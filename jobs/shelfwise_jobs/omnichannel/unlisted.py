"""Measuring how far the products that have no category take sales from each other. Their cuts allow for it."""

from datetime import timedelta

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.omnichannel.category import CELL
from shelfwise.omnichannel.demand.unlisted import Sharing, measure_sharing
from shelfwise_jobs.omnichannel.prepare import history, locate, week_of
from shelfwise_jobs.omnichannel.settings import OmnichannelSettings
from shelfwise_jobs.runtime.config.scope import among
from shelfwise_jobs.runtime.engine.frames import exact_sum, head
from shelfwise_jobs.runtime.run import Run

_WEEKS, _ROWS = 104, 500_000


def with_sharing(run: Run[OmnichannelSettings], calendar: DataFrame) -> DataFrame:
    """The partitions' one row of run-wide facts, with the fields of `Sharing` where cuts must allow for it."""
    if run.settings.cut_without_categories or (found := _measured(run)).products < 2:
        return calendar
    if found.clear:
        run.warn(
            "Products with no category clearly take sales from each other, so few or none are cut. Give each a "
            "category in the products table, or set cut_without_categories."
        )
    # Rounded, since the last digits differ between engines.
    values = (round(found.estimate, 4), round(min(found.error, 1e6), 4), float(found.products))
    return calendar.withColumns(
        {f"sharing_{name}": F.lit(value) for name, value in zip(Sharing._fields, values, strict=True)}
    )


def sharing_in(calendar: pd.DataFrame) -> Sharing | None:
    """The inverse of `with_sharing`."""
    if "no_cuts" in calendar:  # as some stored inputs of format 2 have it
        return Sharing(1.0, 0.0, 2)
    if "sharing_estimate" not in calendar:
        return None
    estimate, error, products = (calendar[f"sharing_{name}"].iloc[0] for name in Sharing._fields)
    return Sharing(estimate, error, int(products))


def _measured(run: Run[OmnichannelSettings]) -> Sharing:
    """On all such products whatever `--only` says, so that a product gets the same price either way.

    A sample of products would leave out their rivals, so a large retailer's is of whole zones.
    """
    past, placed = run.once(history), run["products"].where("category IS NOT NULL").select("product_id")
    sales = run["sales"].where(
        (F.col("date") >= past.origin - timedelta(weeks=_WEEKS)) & (F.col("price") > 0) & (F.col("units") > 0)
    )
    lines = locate(sales.join(placed, "product_id", how="left_anti"), past.zones, past.postal_zones)
    weeks = run.keep(
        lines.groupBy(*CELL, week_of(past.origin)).agg(
            exact_sum("units").alias("units"),
            (exact_sum(F.col("units") * F.col("price")) / exact_sum("units")).alias("price"),
        )
    )
    cells = weeks.groupBy(*CELL).agg(exact_sum("units").alias("units"))
    sizes = cells.groupBy("zone_id").agg(
        exact_sum("units").alias("units"),
        F.count("*").alias("cells"),
        F.count_distinct("product_id").alias("products"),
    )
    zones = head(sizes, _ROWS // _WEEKS, F.desc("units"), "zone_id")
    sample = list(zones.loc[zones["cells"].cumsum() * (_WEEKS + 1) <= _ROWS, "zone_id"])
    if not sample or zones["products"].max() < 2:
        return Sharing(0.0, np.inf, int(max(zones["products"], default=0)))
    return measure_sharing(head(weeks.where(F.expr(among("zone_id", sample))), _ROWS, *CELL, "week"))
