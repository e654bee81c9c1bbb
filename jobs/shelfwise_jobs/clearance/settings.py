"""The clearance job's configuration."""

from pyspark.sql import functions as F

from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.clearance.manual import OrdinaryRule
from shelfwise.clearance.planning.rules import Rules
from shelfwise.errors import InputError
from shelfwise_jobs.runtime.exploring import PriceSettings
from shelfwise_jobs.runtime.inputs.rule_checks import MOST_LADDER_PRICES, require_known
from shelfwise_jobs.runtime.run import Run


class ClearanceSettings(PriceSettings):
    model: DemandSettings = DemandSettings()
    rules: Rules = Rules()
    baseline: OrdinaryRule = OrdinaryRule()


def check_inputs(run: Run[ClearanceSettings]) -> None:
    require_known(run, "locked_prices", "articles", "article_id")
    ladders = run["ladder"].groupBy("country", "product_group").agg(F.count_distinct("price").alias("prices"))
    for row in ladders.where(F.col("prices") > MOST_LADDER_PRICES).take(1):
        raise InputError(
            f"ladder: {row.country} has a ladder of {row.prices:,} prices, and the limit is "
            f"{MOST_LADDER_PRICES:,}. List only the price points that a markdown may use."
        )
