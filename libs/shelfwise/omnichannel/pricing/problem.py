"""The input and the result of the two exact methods, the decomposition and the MIP."""

from dataclasses import dataclass

from shelfwise.arrays import FloatArray
from shelfwise.omnichannel.pricing.choices import Choice
from shelfwise.omnichannel.pricing.constraints import Constraint
from shelfwise.omnichannel.pricing.product import Product


@dataclass(frozen=True)
class Problem:
    """The paper's OCP (5.1 to 5.5) for one product."""

    product: Product
    choices: list[Choice]
    constraints: list[Constraint]
    gap: float  # stop once no prices can earn this share more
    node_limit: int  # for each MIP

    def obeys(self, prices: FloatArray) -> bool:
        """Whether prices (zone, channel) meet the constraints. The ladders are not looked at."""
        units = self.product.demand.units(prices)
        return all(constraint.holds(prices, units) for constraint in self.constraints)

    def today_if_allowed(self) -> FloatArray | None:
        """Today's prices, if they break no rule."""
        today = self.product.today
        for choice in self.choices:
            now = set(today[choice.zones, choice.channel].tolist())
            if len(now) > 1 or now.pop() not in choice.ladder:
                return None
        return today if self.obeys(today) else None


@dataclass(frozen=True)
class Solution:
    """The best prices found."""

    prices: FloatArray  # (zone, channel)
    profit: float
    bound: float  # no allowed prices on the ladders earn more
