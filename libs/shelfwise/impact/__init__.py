"""Design an experiment, and measure what the decisions earned."""

from shelfwise.impact.analysis import Analysis, AnalysisSettings, analyse
from shelfwise.impact.design import assign_arms, balance, detectable_effect

__all__ = ["Analysis", "AnalysisSettings", "analyse", "assign_arms", "balance", "detectable_effect"]
