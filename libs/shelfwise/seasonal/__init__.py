"""In-season prices that learn from sales (Bitran and Wadhwa). `shelfwise.seasonal.paper` has the paper's policies."""

from shelfwise.seasonal.learning.posterior import learn_item
from shelfwise.seasonal.learning.prior import fit_category
from shelfwise.seasonal.learning.settings import DemandSettings, LearningSettings
from shelfwise.seasonal.market import simulate_market
from shelfwise.seasonal.pricing.baseline import MarkdownRule
from shelfwise.seasonal.pricing.plan import price_item
from shelfwise.seasonal.pricing.rules import Rules, SeasonRules

__all__ = [
    "DemandSettings",
    "LearningSettings",
    "MarkdownRule",
    "Rules",
    "SeasonRules",
    "fit_category",
    "learn_item",
    "price_item",
    "simulate_market",
]
