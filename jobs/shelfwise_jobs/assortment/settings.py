"""The assortment job's configuration."""

from pydantic import Field
from pyspark.sql import functions as F

from shelfwise.assortment.choice.fit import DemandSettings
from shelfwise.assortment.rules import Rules
from shelfwise.errors import InputError
from shelfwise_jobs.runtime.inputs.freshness import DatedSettings
from shelfwise_jobs.runtime.inputs.rule_checks import require_costs, require_known
from shelfwise_jobs.runtime.run import Run


class ModelSettings(DemandSettings):
    """How demand is learnt."""

    market_share: float | None = Field(None, gt=0, lt=1)
    """The share of shoppers who buy in a category. By default the visits that bought elsewhere tell it."""
    history_weeks: int = Field(104, ge=4)
    """Weeks of till lines to learn from."""
    holdout_weeks: int = Field(13, ge=1)
    """The last weeks, which the backtest forecasts."""


class AssortmentSettings(DatedSettings):
    model: ModelSettings = ModelSettings()
    rules: Rules = Rules()


def check_inputs(run: Run[AssortmentSettings]) -> None:
    """Refuse rules that the products table cannot bear out."""
    require_costs(run, "products")
    require_known(run, "never_carry", "products", "product_id")
    if musts := require_known(run, "must_carry", "products", "product_id"):
        for row in run["products"].where(F.col("product_id").isin(*musts) & F.col("discontinued")).take(1):
            raise InputError(
                f'rules.must_carry names "{row.product_id}", which products marks as discontinued.'
            )
