"""The impact job's configuration."""

from shelfwise.impact.analysis import AnalysisSettings
from shelfwise_jobs.runtime.config.settings import Settings


class ImpactSettings(Settings):
    model: AnalysisSettings = AnalysisSettings()
