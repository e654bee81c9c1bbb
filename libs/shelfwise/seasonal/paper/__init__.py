"""The model and the four policies of Bitran and Wadhwa (1996), as the paper states them."""

from shelfwise.seasonal.paper.belief import Belief, update
from shelfwise.seasonal.paper.evaluation import Evaluation, Outcome, evaluate
from shelfwise.seasonal.paper.policies import Policy, expected_value, learning, no_learning
from shelfwise.seasonal.paper.recommendation import Recommendation, learning_price
from shelfwise.seasonal.paper.season import Season, continuous_prices

__all__ = [
    "Belief",
    "Evaluation",
    "Outcome",
    "Policy",
    "Recommendation",
    "Season",
    "continuous_prices",
    "evaluate",
    "expected_value",
    "learning",
    "learning_price",
    "no_learning",
    "update",
]
