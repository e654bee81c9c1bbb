"""First prices for styles never sold before (Ferreira, Lee and Simchi-Levi)."""

from shelfwise.launch.demand.fit import fit_department
from shelfwise.launch.demand.history import History
from shelfwise.launch.demand.settings import DemandSettings
from shelfwise.launch.market import simulate_market, simulate_retailer
from shelfwise.launch.pricing.plan import price_group
from shelfwise.launch.pricing.rules import PriceRules, Rules

__all__ = [
    "DemandSettings",
    "History",
    "PriceRules",
    "Rules",
    "fit_department",
    "price_group",
    "simulate_market",
    "simulate_retailer",
]
