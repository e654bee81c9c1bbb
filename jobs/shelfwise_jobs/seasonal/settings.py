"""The seasonal job's configuration."""

from pyspark.sql import Window
from pyspark.sql import functions as F

from shelfwise.errors import InputError
from shelfwise.prior_price import PriorPriceRule
from shelfwise.seasonal.learning.settings import DemandSettings
from shelfwise.seasonal.pricing.baseline import MarkdownRule
from shelfwise.seasonal.pricing.rules import Rules
from shelfwise_jobs.runtime.exploring import PriceSettings
from shelfwise_jobs.runtime.inputs.rule_checks import MOST_LADDER_PRICES, rule_values
from shelfwise_jobs.runtime.run import Run


class SeasonalSettings(PriceSettings):
    model: DemandSettings = DemandSettings()
    rules: Rules = Rules()
    baseline: MarkdownRule = MarkdownRule()
    prior_price: PriorPriceRule = PriorPriceRule()


def check_inputs(run: Run[SeasonalSettings]) -> None:
    for name in ("ladder_shares", "ladder_prices"):
        if (steps_given := max(map(len, rule_values(run, name)), default=0)) > MOST_LADDER_PRICES:
            raise InputError(
                f"rules.{name} has {steps_given:,} steps, and the limit is {MOST_LADDER_PRICES:,}. Shorten it."
            )
    if "location_id" in run.scope.values and any(rule_values(run, "one_price")):
        raise InputError("--only location_id would break rules.one_price. Select by item_id or category.")
    if "location_id" in run.scope.values and run.has("targets"):
        raise InputError("--only location_id cannot keep to targets. Select by item_id or category.")
    if not isinstance(run.settings.prior_price.progressive, bool):
        raise InputError("prior_price.progressive must be true or false, since this job knows no countries.")
    for row in run["items"].where(F.isnull("on_hand") & (F.col("ends_on") >= run.as_of)).take(1):
        raise InputError(
            f'items: column "on_hand" is empty for {row.item_id} in {row.location_id}, whose season has not ended.'
        )
    if (step := run.once(usual_step)) not in (None, 1, run.settings.model.period_days):
        raise InputError(
            f'history: column "period_starts_on" mostly moves in steps of {step} days, but model.period_days '
            f"is {run.settings.model.period_days}. Set it, or give a row for every period, sold or not."
        )


def usual_step(run: Run[SeasonalSettings]) -> int | None:
    """The days from one row of `history` to its next."""
    series = Window.partitionBy("item_id", "location_id").orderBy("period_starts_on")
    steps = run["history"].select(
        F.datediff("period_starts_on", F.lag("period_starts_on").over(series)).alias("days")
    )
    rows = steps.where("days IS NOT NULL").groupBy("days").count().orderBy(F.desc("count"), "days").take(1)
    return int(rows[0].days) if rows else None
