"""Weekly markdown plans (Caro and Gallien)."""

from shelfwise.clearance.demand.aggregate import aggregate
from shelfwise.clearance.demand.country import fit_country
from shelfwise.clearance.demand.fit import fit_group
from shelfwise.clearance.demand.settings import DemandSettings
from shelfwise.clearance.market import simulate_market
from shelfwise.clearance.planning.plan import plan_markdowns, value_plan
from shelfwise.clearance.planning.rules import MarkdownRules, Rules

__all__ = [
    "DemandSettings",
    "MarkdownRules",
    "Rules",
    "aggregate",
    "fit_country",
    "fit_group",
    "plan_markdowns",
    "simulate_market",
    "value_plan",
]
