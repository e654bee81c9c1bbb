"""The assortment job's configuration."""

from pydantic import Field
from pyspark.sql import functions as F

from shelfwise.assortment.choice.settings import DemandSettings
from shelfwise.assortment.rules import Rules
from shelfwise.errors import InputError
from shelfwise.parameters import Parameters
from shelfwise_jobs.runtime.inputs.freshness import DatedSettings
from shelfwise_jobs.runtime.inputs.rule_checks import require_costs, require_known, rule_values
from shelfwise_jobs.runtime.run import Run


class ModelSettings(DemandSettings):
    """How demand is learnt."""

    market_share: float | None = Field(None, gt=0, lt=1)
    """The share of shoppers who buy in a category. By default the visits that bought elsewhere tell it."""
    history_weeks: int = Field(104, ge=4)
    """Weeks of till lines to learn from."""
    bulk_multiple: float | None = Field(10, gt=1)
    """A till line of over this many times its product's usual units counts as a usual one; null to count it in full."""
    holdout_weeks: int = Field(13, ge=1)
    """The last weeks, which the backtest forecasts."""


class BudgetRule(Parameters):
    budget: float = Field(ge=0)
    """For the whole season."""
    category: str | None = None
    """Where given, the cap is on this category."""
    brand: str | None = None
    """Where given, the cap is on this brand."""


class StoreRules(Rules):
    """The library's rules, and budgets that an override or a what-if can change for a store."""

    store_budget: float | None = Field(None, ge=0)
    """Replaces a store's overall row of the budgets table."""
    budgets: tuple[BudgetRule, ...] = ()
    """Each replaces the store's row for that category and brand, or adds one."""


class AssortmentSettings(DatedSettings):
    model: ModelSettings = ModelSettings()
    rules: StoreRules = StoreRules()


def check_inputs(run: Run[AssortmentSettings]) -> None:
    """Refuse rules that the products table cannot bear out."""
    for override in run.settings.overrides:
        if "category" in override.where and override.rules.keys() & {"store_budget", "budgets"}:
            raise InputError(
                "overrides: store_budget and budgets are a whole store's. Name the category inside budgets."
            )
    ruled = any(rule_values(run, "budgets")) or set(rule_values(run, "store_budget")) != {None}
    if ruled and "category" in run.scope.values:
        raise InputError(
            "--only category cannot share the rules store_budget and budgets. Use the budgets table."
        )
    if not run.has("store_costs"):  # with them, a store that lacks a cost fails by itself
        require_costs(run, "products")
    require_known(run, "never_carry", "products", "product_id")
    if musts := require_known(run, "must_carry", "products", "product_id"):
        for row in run["products"].where(F.col("product_id").isin(*musts) & F.col("discontinued")).take(1):
            raise InputError(
                f'rules.must_carry names "{row.product_id}", which products marks as discontinued.'
            )
