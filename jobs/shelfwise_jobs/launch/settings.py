"""The launch job's configuration."""

from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.launch.pricing.rules import PriceRules
from shelfwise_jobs.runtime.freshness import DatedSettings
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.vetting import require_costs, require_known


class LaunchSettings(DatedSettings):
    model: DemandSettings = DemandSettings()
    rules: PriceRules = PriceRules()


def vet(run: Run[LaunchSettings]) -> None:
    require_costs(run, "offers")
    require_known(run, "locked_styles", "styles", "style_id")
