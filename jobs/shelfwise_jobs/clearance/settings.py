"""The clearance job's configuration."""

from pyspark.sql import functions as F

from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.clearance.manual import OrdinaryRule
from shelfwise.clearance.planning.rules import Rules
from shelfwise.clearance.reserves import Returns
from shelfwise.errors import InputError
from shelfwise.prior_price import PriorPriceRule
from shelfwise_jobs.runtime.config.loading import suggestion
from shelfwise_jobs.runtime.exploring import PriceSettings
from shelfwise_jobs.runtime.inputs.rule_checks import MOST_LADDER_PRICES, require_known
from shelfwise_jobs.runtime.run import Run


class ClearanceSettings(PriceSettings):
    model: DemandSettings = DemandSettings()
    rules: Rules = Rules()
    baseline: OrdinaryRule = OrdinaryRule()
    prior_price: PriorPriceRule = PriorPriceRule()
    returns: Returns = Returns()
    warehouses: tuple[str, ...] | None = None
    """The store_id values whose stock goes to other stores. By default, those that have never sold anything."""


def check_inputs(run: Run[ClearanceSettings]) -> None:
    for rule in ("locked_prices", "locked_weeks"):
        require_known(run, rule, "articles", "article_id")
    if not isinstance(progressive := run.settings.prior_price.progressive, bool):
        countries = {row.country for row in run["calendar"].select("country").distinct().collect()}
        for country in sorted(set(progressive) - countries):
            raise InputError(
                f'prior_price.progressive names "{country}", which calendar lacks. {suggestion(country, countries)}'
            )
    ladders = run["ladder"].groupBy("country", "product_group").agg(F.count_distinct("price").alias("prices"))
    for row in ladders.where(F.col("prices") > MOST_LADDER_PRICES).take(1):
        raise InputError(
            f"ladder: {row.country} has a ladder of {row.prices:,} prices, and the limit is "
            f"{MOST_LADDER_PRICES:,}. List only the price points that a markdown may use."
        )
