"""The clearance job's configuration."""

from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.clearance.planning.rules import MarkdownRules
from shelfwise_jobs.runtime.run import Run
from shelfwise_jobs.runtime.settings import Settings
from shelfwise_jobs.runtime.vetting import require_known


class ClearanceSettings(Settings):
    model: DemandSettings = DemandSettings()
    rules: MarkdownRules = MarkdownRules()


def vet(run: Run[ClearanceSettings]) -> None:
    require_known(run, "locked_prices", "articles", "article_id")
