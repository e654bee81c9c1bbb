"""Store and online prices, set together (Harsha, Subramanian and Ettl)."""

from shelfwise.omnichannel.demand.fit import fit_product
from shelfwise.omnichannel.demand.settings import DemandSettings
from shelfwise.omnichannel.market import simulate_market
from shelfwise.omnichannel.pricing.plan import price_product
from shelfwise.omnichannel.pricing.rules import ChannelRules, Rules

__all__ = ["ChannelRules", "DemandSettings", "Rules", "fit_product", "price_product", "simulate_market"]
