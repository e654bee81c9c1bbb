"""Store and online prices, set together (Harsha, Subramanian and Ettl)."""

from shelfwise.omnichannel.decide import decide
from shelfwise.omnichannel.demand.fit import fit_category, fit_product
from shelfwise.omnichannel.demand.settings import DemandSettings
from shelfwise.omnichannel.exploring.explore import explore
from shelfwise.omnichannel.habits import simulate_habits
from shelfwise.omnichannel.market import simulate_market
from shelfwise.omnichannel.pricing.category import price_category
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import ChannelRules, Rules

__all__ = [
    "ChannelRules",
    "DemandSettings",
    "Rules",
    "decide",
    "explore",
    "fit_category",
    "fit_product",
    "price_category",
    "price_product",
    "simulate_habits",
    "simulate_market",
]
