"""The launch job's configuration."""

from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.launch.pricing.rules import Rules
from shelfwise_jobs.runtime.exploring import PriceSettings
from shelfwise_jobs.runtime.inputs.rule_checks import require_costs, require_known
from shelfwise_jobs.runtime.run import Run


class LaunchSettings(PriceSettings):
    model: DemandSettings = DemandSettings()
    rules: Rules = Rules()


def check_inputs(run: Run[LaunchSettings]) -> None:
    require_costs(run, "offers")
    require_known(run, "locked_styles", "styles", "style_id")
