"""What each store carries, and how much (Farias, Jagabathula and Shah)."""

from shelfwise.assortment.allocation.coordination import allocate_chain
from shelfwise.assortment.allocation.problem import Budget, CategoryProblem, StoreProblem
from shelfwise.assortment.allocation.search import allocate_store
from shelfwise.assortment.choice.fit import fit_category
from shelfwise.assortment.choice.model import CategoryModel
from shelfwise.assortment.choice.settings import ChoiceSettings, DemandSettings
from shelfwise.assortment.market import simulate_chain, simulate_market
from shelfwise.assortment.rules import AllocationRules, Rules

__all__ = [
    "AllocationRules",
    "Budget",
    "CategoryModel",
    "CategoryProblem",
    "ChoiceSettings",
    "DemandSettings",
    "Rules",
    "StoreProblem",
    "allocate_chain",
    "allocate_store",
    "fit_category",
    "simulate_chain",
    "simulate_market",
]
