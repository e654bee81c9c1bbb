"""The seasonal job under shared targets: what its items have done so far, and what their plans would add."""

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from shelfwise.arrays import FloatArray
from shelfwise.targets.target import usage
from shelfwise_jobs.runtime.engine.frames import exact_sum
from shelfwise_jobs.runtime.partitions.partition import Partition
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.targets.partition import keeps_todays_prices
from shelfwise_jobs.runtime.targets.sharing import Sharing, standing_of
from shelfwise_jobs.seasonal.periods import PAIR, recorded
from shelfwise_jobs.seasonal.prepare import items_in_season
from shelfwise_jobs.seasonal.settings import SeasonalSettings
from shelfwise_jobs.seasonal.tables import KEYS


def _standing(run: Run[SeasonalSettings]) -> DataFrame:
    """Since each item's season began. A sale with no price is taken at list."""
    items, source = run.scope.on(KEYS).apply(items_in_season(run)), run.once(recorded)
    ends, price = F.date_add("period_starts_on", source.days), F.when(F.col("price") > 0, F.col("price"))
    sold = (
        source.rows.join(items.select(*PAIR, "starts_on", "list_price"), PAIR, how="inner")
        .where((ends > F.col("starts_on")) & (ends <= run.as_of))
        .groupBy(*PAIR)
        .agg(
            exact_sum("units").alias("sold"),
            exact_sum(
                F.col("units") * F.coalesce(F.when(F.col("paid") > 0, F.col("paid")), "list_price")
            ).alias("takings"),
            F.max_by(price, F.when(F.isnotnull(price), ends)).alias("last_price"),
        )
    )
    lines = items.join(sold, PAIR, how="left").withColumn(
        "current_price", F.coalesce("current_price", "last_price")
    )
    return standing_of(lines.withColumnsRenamed({"list_price": "regular_price", "on_hand": "stock"}), KEYS)


def offered(item: Partition, lines: pd.DataFrame) -> FloatArray:
    """The income, MEASURES and slack of these lines of `price_item`. The programme is taken to be exact."""
    places = item["items"].set_index("location_id").loc[lines["location_id"]]
    net = 1 / (1 + places["tax_rate"].to_numpy(float))
    units, revenue, income = (
        lines[["expected_units", "expected_revenue", "expected_income"]].to_numpy(float).T
    )
    if keeps_todays_prices(item):
        units, price, income = lines[["current_units", "current_price", "current_income"]].to_numpy(float).T
        revenue = units * price
    regular, cost, stock = np.nan_to_num(places[["list_price", "unit_cost", "on_hand"]].to_numpy(float)).T
    return np.r_[income @ net, usage(units, revenue * net, regular * net, cost, stock.sum()), 0]


SHARING = Sharing(KEYS, "items", items_in_season, _standing)
