"""The assortment job's configuration."""

from typing import Any

from pydantic import Field
from pyspark.sql import functions as F

from shelfwise.assortment.choice.fit import ChoiceSettings
from shelfwise.assortment.rules import AllocationRules
from shelfwise.errors import InputError
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.settings import Settings


class ModelSettings(ChoiceSettings):
    """How demand is learnt."""

    market_share: float | None = Field(None, gt=0, lt=1)
    """The share of shoppers who buy in a category. By default the visits that bought elsewhere tell it."""
    history_weeks: int = Field(104, ge=4)
    """Weeks of till lines to learn from."""
    holdout_weeks: int = Field(13, ge=1)
    """The last weeks, which the backtest forecasts."""


class AssortmentSettings(Settings):
    model: ModelSettings = ModelSettings()
    rules: AllocationRules = AllocationRules()


def vet(run: Run[AssortmentSettings]) -> None:
    """Refuse rules that the products table cannot bear out."""
    layers: list[dict[str, Any]] = [
        run.settings.rules.model_dump(),
        *(o.rules for o in run.settings.overrides),
    ]
    products = run["products"]
    for rule in ("must_carry", "never_carry"):
        if named := {str(product) for layer in layers for product in layer.get(rule, ())}:
            found = (
                products.where(F.col("product_id").isin(*named))
                .select("product_id", "discontinued")
                .collect()
            )
            if unknown := named - {row.product_id for row in found}:
                raise InputError(f'rules.{rule} names "{min(unknown)}", which is no product_id in products.')
            if rule == "must_carry" and (gone := [row.product_id for row in found if row.discontinued]):
                raise InputError(
                    f'rules.must_carry names "{min(gone)}", which products marks as discontinued.'
                )
    if any(layer.get("objective") == "margin" for layer in layers) and not run.has("products", "unit_cost"):
        raise InputError('products has no column "unit_cost", which the margin objective needs. Add it.')
